// What every system call of the addon shares: a thread to run on, and the shape of its failure.
#pragma once

#include <napi.h>
#include <unistd.h>

#include <cerrno>
#include <functional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

struct Failure {
  int number;
  const char* call;
  std::string path;
};

using Result = std::variant<std::monostate, std::string, std::vector<double>>;

// Runs `work` on a thread of its own, and settles the promise with its result or its Failure.
// libuv's pool is avoided on purpose: a few calls stuck on a dead mount would starve every file operation.
Napi::Value Run(Napi::Env env, std::function<Result()> work);

// Runs `task` at once, on a thread that does nothing else meanwhile.
void StartOnThread(std::function<void()> task);

// A path argument: a string, or a Buffer for names that are not UTF-8.
std::string Text(const Napi::Value& value);

inline int Int(const Napi::Value& value) { return value.As<Napi::Number>().Int32Value(); }

template <typename T>
T Check(T returned, const char* call, const std::string& path) {
  if (returned < 0) throw Failure{errno, call, path};
  return returned;
}

// Closes a descriptor at the end of its scope.
class Descriptor {
 public:
  explicit Descriptor(int fd) : fd_(fd) {}
  Descriptor(const Descriptor&) = delete;
  ~Descriptor() {
    if (fd_ >= 0) close(fd_);
  }
  operator int() const { return fd_; }
  int Release() { return std::exchange(fd_, -1); }

 private:
  int fd_;
};
