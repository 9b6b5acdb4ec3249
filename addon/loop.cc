#include <dirent.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <cstdio>
#include <memory>

#include "call.h"

namespace {

constexpr char kControl[] = "/dev/loop-control";
constexpr int kAttachTries = 256;

std::string DevicePath(int number) { return "/dev/loop" + std::to_string(number); }

bool IsDirect(int device) {
  loop_info64 info{};
  return ioctl(device, LOOP_GET_STATUS64, &info) == 0 && (info.lo_flags & LO_FLAGS_DIRECT_IO);
}

// [descriptor, device number, whether I/O is direct]
Result Describe(Descriptor& device, int number) {
  bool direct = IsDirect(device);
  return std::vector<double>{double(device.Release()), double(number), double(direct)};
}

// The device detaches by itself once its descriptor is closed and nothing has it mounted.
Napi::Value Attach(const Napi::CallbackInfo& args) {
  bool readOnly = args[2].As<Napi::Boolean>();
  return Run(args.Env(), [image = Int(args[0]), path = Text(args[1]), readOnly] {
    Descriptor control(Check(open(kControl, O_RDWR | O_CLOEXEC), "open", kControl));
    loop_config config{};
    config.fd = image;
    config.block_size = 512;
    config.info.lo_flags = LO_FLAGS_AUTOCLEAR | LO_FLAGS_DIRECT_IO | (readOnly ? LO_FLAGS_READ_ONLY : 0);
    path.copy(reinterpret_cast<char*>(config.info.lo_file_name), LO_NAME_SIZE - 1);

    for (int tries = 1;; tries++) {
      int number = Check(ioctl(control, LOOP_CTL_GET_FREE), "LOOP_CTL_GET_FREE", kControl);
      std::string name = DevicePath(number);
      Descriptor device(Check(open(name.c_str(), O_RDWR | O_CLOEXEC), "open", name));
      int configured = ioctl(device, LOOP_CONFIGURE, &config);
      // Finding a free device does not reserve it.
      if (configured < 0 && errno == EBUSY && tries < kAttachTries) {
        usleep(1000);
        continue;
      }
      Check(configured, "LOOP_CONFIGURE", name);
      // A disk with 4 KiB sectors allows direct I/O only at that size. The kernel drops the flag silently.
      if (!IsDirect(device) && ioctl(device, LOOP_SET_BLOCK_SIZE, 4096) == 0) ioctl(device, LOOP_SET_DIRECT_IO, 1);
      return Describe(device, number);
    }
  });
}

// A write lease is granted only to a file's sole opener, which spares a look at every loop device.
bool IsSoleOpener(int fd) {
  // Someone opening the file during the lease raises this signal, which is ignored, in place of a fatal SIGIO.
  if (fcntl(fd, F_SETSIG, SIGURG) < 0 || fcntl(fd, F_SETLEASE, F_WRLCK) < 0) return false;
  fcntl(fd, F_SETLEASE, F_UNLCK);
  return true;
}

// Opens the device that the image is attached to, matching device and inode: names differ between namespaces.
Napi::Value Find(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [image = Int(args[0]), path = Text(args[1])] {
    if (IsSoleOpener(image)) return Result{};
    struct stat file;
    Check(fstat(image, &file), "fstat", path);
    std::unique_ptr<DIR, int (*)(DIR*)> blocks(opendir("/sys/block"), closedir);
    if (!blocks) throw Failure{errno, "opendir", "/sys/block"};
    while (dirent* entry = readdir(blocks.get())) {
      int number;
      if (sscanf(entry->d_name, "loop%d", &number) != 1) continue;
      Descriptor device(open(DevicePath(number).c_str(), O_RDONLY | O_CLOEXEC));
      loop_info64 info{};
      if (device < 0 || ioctl(device, LOOP_GET_STATUS64, &info) < 0) continue;
      if (info.lo_device == file.st_dev && info.lo_inode == file.st_ino) return Describe(device, number);
    }
    return Result{};
  });
}

// Closes the descriptor, which detaches an idle device. That can take tens of milliseconds.
Napi::Value Detach(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [device = Int(args[0]), path = Text(args[1])] {
    Check(close(device), "close", path);
    return Result{};
  });
}

Napi::Value SetCapacity(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [device = Int(args[0]), path = Text(args[1])] {
    Check(ioctl(device, LOOP_SET_CAPACITY, 0), "LOOP_SET_CAPACITY", path);
    return Result{};
  });
}

}  // namespace

void RegisterLoop(Napi::Env env, Napi::Object exports) {
  exports["loopAttach"] = Napi::Function::New(env, Attach);
  exports["loopFind"] = Napi::Function::New(env, Find);
  exports["loopDetach"] = Napi::Function::New(env, Detach);
  exports["loopSetCapacity"] = Napi::Function::New(env, SetCapacity);
}
