// Copies one directory entry inside the kernel, with all that Node's own copy drops: holes, xattrs, exact times.
#include <fcntl.h>
#include <linux/fs.h>
#include <linux/limits.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include <algorithm>
#include <cstring>

#include "call.h"

namespace {

constexpr off_t kChunk = 16 << 20;

// Two cells of a BigInt64Array that JavaScript keeps alive during the call.
struct Control {
  int64_t cancelled;
  int64_t copiedBytes;
};

// All are listed before any is read, since read-ahead makes reserved but unwritten space look like data.
std::vector<std::pair<off_t, off_t>> DataRanges(int fd, off_t size, const std::string& path) {
  std::vector<std::pair<off_t, off_t>> ranges;
  for (off_t end = 0; end < size;) {
    off_t start = lseek(fd, end, SEEK_DATA);
    if (start >= 0) end = lseek(fd, start, SEEK_HOLE);
    if ((start < 0 || end < 0) && errno == ENXIO) break;
    ranges.emplace_back(Check(start, "lseek", path), std::min(Check(end, "lseek", path), size));
  }
  return ranges;
}

void CopyFile(const std::string& from, const std::string& to, Control* control) {
  // O_NONBLOCK: a container may have put a FIFO in the file's place.
  Descriptor in(Check(open(from.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC), "open", from));
  struct stat file;
  Check(fstat(in, &file), "fstat", from);
  if (!S_ISREG(file.st_mode)) throw Failure{ENOENT, "open", from};
  Descriptor out(Check(open(to.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600), "open", to));
  if (ioctl(out, FICLONE, int(in)) == 0) return;

  Check(ftruncate(out, file.st_size), "ftruncate", to);
  for (auto [at, end] : DataRanges(in, file.st_size, from)) {
    Check(lseek(out, at, SEEK_SET), "lseek", to);
    while (at < end) {
      if (__atomic_load_n(&control->cancelled, __ATOMIC_RELAXED)) throw Failure{ECANCELED, "sendfile", to};
      ssize_t sent = Check(TEMP_FAILURE_RETRY(sendfile(out, in, &at, std::min(end - at, kChunk))), "sendfile", to);
      if (sent == 0) return;  // The file shrank meanwhile.
      __atomic_add_fetch(&control->copiedBytes, sent, __ATOMIC_RELAXED);
    }
  }
}

void CopyXattrs(const std::string& from, const std::string& to) {
  ssize_t length = llistxattr(from.c_str(), nullptr, 0);
  if (length == 0 || (length < 0 && errno == ENOTSUP)) return;
  std::vector<char> names(XATTR_LIST_MAX), value(XATTR_SIZE_MAX);
  length = Check(llistxattr(from.c_str(), names.data(), names.size()), "llistxattr", from);
  for (char* name = names.data(); name < names.data() + length; name += strlen(name) + 1) {
    // xfs lists each ACL a second time, in its own form.
    if (strncmp(name, "trusted.SGI_ACL_", 16) == 0) continue;
    ssize_t size = lgetxattr(from.c_str(), name, value.data(), value.size());
    if (size < 0 && errno == ENODATA) continue;
    Check(size, "lgetxattr", from);
    int set = lsetxattr(to.c_str(), name, value.data(), size, 0);
    // btrfs shows its own settings as xattrs, which mean nothing on another filesystem.
    if (strncmp(name, "btrfs.", 6) != 0) Check(set, "lsetxattr", to);
  }
}

// In this order because a change of owner clears set-ID bits and file capabilities.
void CopyAttributesOf(const struct stat& entry, const std::string& from, const std::string& to) {
  Check(lchown(to.c_str(), entry.st_uid, entry.st_gid), "lchown", to);
  if (!S_ISLNK(entry.st_mode)) Check(chmod(to.c_str(), entry.st_mode & 07777), "chmod", to);
  CopyXattrs(from, to);
  timespec times[] = {entry.st_atim, entry.st_mtim};
  Check(utimensat(AT_FDCWD, to.c_str(), times, AT_SYMLINK_NOFOLLOW), "utimensat", to);
}

// Anything but a directory.
Napi::Value CopyEntry(const Napi::CallbackInfo& args) {
  auto control = reinterpret_cast<Control*>(args[2].As<Napi::BigInt64Array>().Data());
  return Run(args.Env(), [from = Text(args[0]), to = Text(args[1]), control] {
    struct stat entry;
    Check(lstat(from.c_str(), &entry), "lstat", from);
    if (S_ISDIR(entry.st_mode)) throw Failure{ENOENT, "lstat", from};
    if (S_ISREG(entry.st_mode)) {
      CopyFile(from, to, control);
    } else if (S_ISLNK(entry.st_mode)) {
      char target[PATH_MAX] = {};
      Check(readlink(from.c_str(), target, sizeof target - 1), "readlink", from);
      Check(symlink(target, to.c_str()), "symlink", to);
    } else {
      Check(mknod(to.c_str(), entry.st_mode, entry.st_rdev), "mknod", to);
    }
    CopyAttributesOf(entry, from, to);
    return Result{};
  });
}

// Of one directory onto another.
Napi::Value CopyAttributes(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [from = Text(args[0]), to = Text(args[1])] {
    struct stat entry;
    Check(lstat(from.c_str(), &entry), "lstat", from);
    if (!S_ISDIR(entry.st_mode)) throw Failure{ENOTDIR, "lstat", from};
    CopyAttributesOf(entry, from, to);
    return Result{};
  });
}

}  // namespace

void RegisterCopy(Napi::Env env, Napi::Object exports) {
  exports["copyEntry"] = Napi::Function::New(env, CopyEntry);
  exports["copyAttributes"] = Napi::Function::New(env, CopyAttributes);
}
