// Descriptors, and the shape of a failure.
#pragma once

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <string>
#include <string_view>
#include <utility>

// A system call that failed. With the number 0 it is a refusal, and `call` is its kind: see src/linux/tree/messages.ts.
struct Failure {
  int number;
  std::string call;
  // Below the top of the tree. Whoever knows it fills it in on the way up.
  std::string path = "";
};

template <typename T>
T Check(T returned, const char* call) {
  if (returned < 0) throw Failure{errno, call};
  return returned;
}

template <typename... Numbers>
bool ErrnoIs(Numbers... numbers) {
  return ((errno == numbers) || ...);
}

// Closes a descriptor at the end of its scope.
class Fd {
 public:
  explicit Fd(int fd = -1) : fd_(fd) {}
  Fd(Fd&& other) noexcept : fd_(std::exchange(other.fd_, -1)) {}
  Fd& operator=(Fd&& other) noexcept {
    std::swap(fd_, other.fd_);
    return *this;
  }
  ~Fd() {
    int before = errno;
    if (fd_ >= 0) close(fd_);
    errno = before;
  }
  operator int() const { return fd_; }
  // Network filesystems report a failed write only now.
  void Close() { Check(close(std::exchange(fd_, -1)), "write"); }

 private:
  int fd_;
};

using Stat = struct statx;

// Of a name in a directory, or with the empty name of the descriptor itself. It follows no symlink.
inline int StatAt(int fd, const char* name, Stat& stat) {
  return statx(fd, name, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT | AT_EMPTY_PATH, STATX_BASIC_STATS | STATX_BTIME, &stat);
}

inline bool StartsWith(std::string_view text, std::string_view start) { return text.substr(0, start.size()) == start; }
