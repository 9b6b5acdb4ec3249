#include <fcntl.h>
#include <linux/fs.h>
#include <linux/openat2.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <climits>
#include <cstdio>

#include "call.h"
#include "checksums.h"

namespace {

Napi::Value Flock(const Napi::CallbackInfo& args) {
  int operation = LOCK_EX | (args[2].As<Napi::Boolean>() ? 0 : LOCK_NB);
  return Run(args.Env(), [fd = Int(args[0]), path = Text(args[1]), operation] {
    Check(TEMP_FAILURE_RETRY(flock(fd, operation)), "flock", path);
    return Result{};
  });
}

Napi::Value Fallocate(const Napi::CallbackInfo& args) {
  int64_t bytes = args[2].As<Napi::Number>().Int64Value();
  return Run(args.Env(), [fd = Int(args[0]), path = Text(args[1]), bytes] {
    Check(TEMP_FAILURE_RETRY(fallocate(fd, 0, 0, bytes)), "fallocate", path);
    return Result{};
  });
}

// Node would need a trip to its pool for each of the three calls.
Napi::Value Flush(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0])] {
    Descriptor fd(Check(open(path.c_str(), O_RDONLY | O_CLOEXEC), "open", path));
    Check(fsync(fd), "fsync", path);
    return Result{};
  });
}

Napi::Value SyncFilesystem(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0])] {
    Descriptor fd(Check(open(path.c_str(), O_RDONLY | O_CLOEXEC), "open", path));
    Check(syncfs(fd), "syncfs", path);
    return Result{};
  });
}

// Lifts the immutable and append-only flags of a directory for its own lifetime, since they stop a rename.
class Unlocked {
 public:
  explicit Unlocked(const std::string& path)
      : fd_(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC)) {
    if (ioctl(fd_, FS_IOC_GETFLAGS, &flags_) < 0) return;
    int lifted = flags_ & ~(FS_IMMUTABLE_FL | FS_APPEND_FL);
    changed_ = lifted != flags_ && ioctl(fd_, FS_IOC_SETFLAGS, &lifted) == 0;
  }
  ~Unlocked() {
    if (changed_ && ioctl(fd_, FS_IOC_SETFLAGS, &flags_) == 0) fsync(fd_);
  }

 private:
  Descriptor fd_;
  int flags_ = 0;
  bool changed_ = false;
};

Napi::Value Exchange(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [one = Text(args[0]), other = Text(args[1])] {
    Unlocked first(one), second(other);
    Check(renameat2(AT_FDCWD, one.c_str(), AT_FDCWD, other.c_str(), RENAME_EXCHANGE), "renameat2", other);
    return Result{};
  });
}

// Has btrfs overwrite an empty file in place from now on, with no checksums. Other filesystems do that anyway.
Napi::Value SetNoCow(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [fd = Int(args[0]), path = Text(args[1])] {
    int flags = 0;
    if (!IsChecksummed(fd)) return Result{};
    Check(ioctl(fd, FS_IOC_GETFLAGS, &flags), "FS_IOC_GETFLAGS", path);
    flags = (flags & ~FS_COMPR_FL) | FS_NOCOW_FL;
    // If btrfs refuses, the loop device makes do without direct I/O.
    ioctl(fd, FS_IOC_SETFLAGS, &flags);
    return Result{};
  });
}

// A character device 0:0, which hides the same name in an overlay's lower layers.
Napi::Value Whiteout(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0])] {
    Check(mknod(path.c_str(), S_IFCHR, 0), "mknod", path);
    return Result{};
  });
}

// The real path of `path` with `root` taken for "/", so that no symlink or ".." leads out of it. Needs Linux 5.6.
Napi::Value ResolveInRoot(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [root = Text(args[0]), path = Text(args[1])] {
    Descriptor top(Check(open(root.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC), "open", root));
    open_how how{};
    how.flags = O_PATH | O_CLOEXEC;
    how.resolve = root == "/" ? 0 : RESOLVE_IN_ROOT;
    long opened;
    // EAGAIN: a rename or a mount somewhere raced with a "..".
    for (int tries = 0; tries < 64; tries++) {
      opened = syscall(SYS_openat2, int(top), path.c_str(), &how, sizeof how);
      if (opened >= 0 || errno != EAGAIN) break;
    }
    Descriptor fd(Check(opened, "openat2", path));
    char real[PATH_MAX];
    std::string link = "/proc/self/fd/" + std::to_string(fd);
    return Result{std::string(real, Check(readlink(link.c_str(), real, sizeof real), "readlink", path))};
  });
}

Napi::Value SetFrozen(const Napi::CallbackInfo& args) {
  bool frozen = args[2].As<Napi::Boolean>();
  return Run(args.Env(), [fd = Int(args[0]), path = Text(args[1]), frozen] {
    Check(ioctl(fd, frozen ? FIFREEZE : FITHAW, 0), frozen ? "FIFREEZE" : "FITHAW", path);
    return Result{};
  });
}

}  // namespace

void RegisterFiles(Napi::Env env, Napi::Object exports) {
  exports["flock"] = Napi::Function::New(env, Flock);
  exports["fallocate"] = Napi::Function::New(env, Fallocate);
  exports["flush"] = Napi::Function::New(env, Flush);
  exports["syncFilesystem"] = Napi::Function::New(env, SyncFilesystem);
  exports["exchange"] = Napi::Function::New(env, Exchange);
  exports["setNoCow"] = Napi::Function::New(env, SetNoCow);
  exports["whiteout"] = Napi::Function::New(env, Whiteout);
  exports["resolveInRoot"] = Napi::Function::New(env, ResolveInRoot);
  exports["setFrozen"] = Napi::Function::New(env, SetFrozen);
}
