#include <sys/mount.h>

#include "call.h"

namespace {

Napi::Value Mount(const Napi::CallbackInfo& args) {
  unsigned long flags = args[3].As<Napi::Number>().Uint32Value();
  return Run(args.Env(), [source = Text(args[0]), target = Text(args[1]), type = Text(args[2]), flags,
                          data = Text(args[4])] {
    Check(mount(source.c_str(), target.c_str(), type.c_str(), flags, data.c_str()), "mount", target);
    return Result{};
  });
}

Napi::Value Unmount(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [target = Text(args[0]), flags = Int(args[1])] {
    Check(umount2(target.c_str(), flags | UMOUNT_NOFOLLOW), "umount2", target);
    return Result{};
  });
}

}  // namespace

void RegisterMount(Napi::Env env, Napi::Object exports) {
  exports["mount"] = Napi::Function::New(env, Mount);
  exports["unmount"] = Napi::Function::New(env, Unmount);
}
