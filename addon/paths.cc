// Plain file operations, for filesystems on which any of them may hang. Node's own would use up libuv's threads.
#include <dirent.h>
#include <fcntl.h>
#include <sys/stat.h>

#include <climits>
#include <cstdio>
#include <cstring>
#include <memory>

#include "call.h"

namespace {

constexpr size_t kBlock = 4096;

Napi::Value OpenFile(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0]), flags = Int(args[1])] {
    int fd = Check(TEMP_FAILURE_RETRY(open(path.c_str(), flags | O_CLOEXEC, 0600)), "open", path);
    return Result{std::vector<double>{double(fd)}};
  });
}

Napi::Value CloseFile(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [fd = Int(args[0])] {
    close(fd);
    return Result{};
  });
}

// Makes a file at least this long, and returns the length that it had. A server is asked, whatever has been cached.
Napi::Value Lengthen(const Napi::CallbackInfo& args) {
  uint64_t bytes = args[2].As<Napi::Number>().Int64Value();
  return Run(args.Env(), [fd = Int(args[0]), path = Text(args[1]), bytes] {
    struct statx file;
    Check(statx(fd, "", AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_SIZE, &file), "statx", path);
    if (file.stx_size < bytes) {
      Check(ftruncate(fd, bytes), "ftruncate", path);
      Check(fsync(fd), "fsync", path);
    }
    return Result{std::vector<double>{double(file.stx_size)}};
  });
}

// The first block of a device, up to its first NUL, read past every cache.
Napi::Value ReadFirstBlock(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0])] {
    Descriptor fd(Check(open(path.c_str(), O_RDONLY | O_DIRECT | O_CLOEXEC), "open", path));
    alignas(kBlock) char block[kBlock];
    size_t length = Check(pread(fd, block, kBlock, 0), "read", path);
    return Result{std::string(block, strnlen(block, length))};
  });
}

Napi::Value ReadText(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0])] {
    Descriptor fd(Check(open(path.c_str(), O_RDONLY | O_CLOEXEC), "open", path));
    std::string text;
    char block[kBlock];
    while (size_t length = Check(read(fd, block, kBlock), "read", path)) {
      if (text.append(block, length).size() > 1 << 20) throw Failure{EFBIG, "read", path};
    }
    return Result{text};
  });
}

// Writes and flushes a new file.
Napi::Value WriteText(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0]), text = Text(args[1])] {
    Descriptor fd(Check(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600), "open", path));
    for (size_t at = 0; at < text.size();) at += Check(write(fd, text.data() + at, text.size() - at), "write", path);
    Check(fsync(fd), "fsync", path);
    return Result{};
  });
}

// The names, each followed by a slash.
Napi::Value ListDirectory(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0])] {
    std::unique_ptr<DIR, int (*)(DIR*)> directory(opendir(path.c_str()), closedir);
    if (!directory) throw Failure{errno, "opendir", path};
    std::string names;
    while (dirent* entry = (errno = 0, readdir(directory.get()))) names.append(entry->d_name).push_back('/');
    if (errno != 0) throw Failure{errno, "readdir", path};
    return Result{names};
  });
}

Napi::Value MakeDirectory(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0])] {
    Check(mkdir(path.c_str(), 0700), "mkdir", path);
    return Result{};
  });
}

Napi::Value Rename(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [from = Text(args[0]), to = Text(args[1])] {
    Check(rename(from.c_str(), to.c_str()), "rename", from);
    return Result{};
  });
}

Napi::Value MakeLink(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [text = Text(args[0]), path = Text(args[1])] {
    Check(symlink(text.c_str(), path.c_str()), "symlink", path);
    return Result{};
  });
}

Napi::Value ReadLink(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0])] {
    char text[PATH_MAX];
    return Result{std::string(text, Check(readlink(path.c_str(), text, sizeof text), "readlink", path))};
  });
}

}  // namespace

void RegisterPaths(Napi::Env env, Napi::Object exports) {
  exports["openFile"] = Napi::Function::New(env, OpenFile);
  exports["closeFile"] = Napi::Function::New(env, CloseFile);
  exports["lengthen"] = Napi::Function::New(env, Lengthen);
  exports["readFirstBlock"] = Napi::Function::New(env, ReadFirstBlock);
  exports["readText"] = Napi::Function::New(env, ReadText);
  exports["writeText"] = Napi::Function::New(env, WriteText);
  exports["listDirectory"] = Napi::Function::New(env, ListDirectory);
  exports["makeDirectory"] = Napi::Function::New(env, MakeDirectory);
  exports["rename"] = Napi::Function::New(env, Rename);
  exports["makeLink"] = Napi::Function::New(env, MakeLink);
  exports["readLink"] = Napi::Function::New(env, ReadLink);
}
