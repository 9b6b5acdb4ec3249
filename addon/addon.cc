#include <napi.h>

void RegisterFiles(Napi::Env, Napi::Object);
void RegisterLoop(Napi::Env, Napi::Object);
void RegisterMount(Napi::Env, Napi::Object);
void RegisterPaths(Napi::Env, Napi::Object);
void RegisterReset(Napi::Env, Napi::Object);
void RegisterXattr(Napi::Env, Napi::Object);

static Napi::Object Init(Napi::Env env, Napi::Object exports) {
  RegisterFiles(env, exports);
  RegisterLoop(env, exports);
  RegisterMount(env, exports);
  RegisterPaths(env, exports);
  RegisterReset(env, exports);
  RegisterXattr(env, exports);
  return exports;
}

NODE_API_MODULE(tsvol, Init)
