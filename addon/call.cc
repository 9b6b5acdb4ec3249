#include "call.h"

#include <cstring>
#include <optional>
#include <system_error>

namespace {

Napi::Value ToError(Napi::Env env, const Failure& failure) {
  Napi::Error error = Napi::Error::New(env, std::strerror(failure.number));
  error.Set("errno", Napi::Number::New(env, -failure.number));
  error.Set("syscall", failure.call);
  error.Set("path", failure.path);
  return error.Value();
}

Napi::Value ToValue(Napi::Env env, const Result& result) {
  if (auto text = std::get_if<std::string>(&result)) return Napi::String::New(env, *text);
  if (auto numbers = std::get_if<std::vector<double>>(&result)) {
    Napi::Array array = Napi::Array::New(env);
    for (double number : *numbers) array.Set(array.Length(), number);
    return array;
  }
  return env.Undefined();
}

}  // namespace

Napi::Value Run(Napi::Env env, std::function<Result()> work) {
  auto deferred = Napi::Promise::Deferred::New(env);
  auto loop = Napi::ThreadSafeFunction::New(env, Napi::Function(), "tsvol", 0, 1);
  try {
    StartOnThread([deferred, loop, work = std::move(work)] {
      Result result;
      std::optional<Failure> failure;
      try {
        result = work();
      } catch (const Failure& thrown) {
        failure = thrown;
      }
      loop.BlockingCall([deferred, result, failure](Napi::Env env, Napi::Function) {
        if (failure) {
          deferred.Reject(ToError(env, *failure));
        } else {
          deferred.Resolve(ToValue(env, result));
        }
      });
      loop.Release();
    });
  } catch (const std::system_error& error) {
    loop.Release();
    deferred.Reject(ToError(env, {error.code().value(), "pthread_create", ""}));
  }
  return deferred.Promise();
}

std::string Text(const Napi::Value& value) {
  std::string text;
  if (value.IsBuffer()) {
    auto bytes = value.As<Napi::Buffer<char>>();
    text.assign(bytes.Data(), bytes.Length());
  } else {
    text = value.As<Napi::String>();
  }
  // The kernel would stop at the NUL and act on a different path.
  if (text.find('\0') != std::string::npos) throw Napi::TypeError::New(value.Env(), "text holds a NUL byte");
  return text;
}
