#include <sys/xattr.h>

#include "call.h"

namespace {

// On the entry itself, never on what a symlink names.
Napi::Value SetXattr(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [path = Text(args[0]), name = Text(args[1]), value = Text(args[2])] {
    Check(lsetxattr(path.c_str(), name.c_str(), value.data(), value.size(), 0), "lsetxattr", path);
    return Result{};
  });
}

}  // namespace

void RegisterXattr(Napi::Env env, Napi::Object exports) { exports["setXattr"] = Napi::Function::New(env, SetXattr); }
