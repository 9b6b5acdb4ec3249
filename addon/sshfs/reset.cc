// Part of the addon, not of the preloaded library. src/relay/openssh/reset-on-exit.ts says why it is needed.
#include <sys/socket.h>
#include <sys/syscall.h>

#include "../call.h"

namespace {

// Makes a socket of another process drop its unsent data and reset the connection when it is closed. Linux 5.6.
Napi::Value ResetOnClose(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [pid = Int(args[0]), fd = Int(args[1])] {
    const std::string path = "/proc/" + std::to_string(pid) + "/fd/" + std::to_string(fd);
    Descriptor process(Check(syscall(SYS_pidfd_open, pid, 0), "pidfd_open", path));
    Descriptor socket(Check(syscall(SYS_pidfd_getfd, int{process}, fd, 0), "pidfd_getfd", path));
    const linger at_once{1, 0};
    Check(setsockopt(socket, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once), "setsockopt", path);
    return Result{};
  });
}

}  // namespace

void RegisterReset(Napi::Env env, Napi::Object exports) {
  exports["resetOnClose"] = Napi::Function::New(env, ResetOnClose);
}
