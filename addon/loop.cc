#include <dirent.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include <climits>
#include <cstdio>
#include <fstream>
#include <memory>
#include <random>

#include "call.h"
#include "checksums.h"

namespace {

constexpr char kControl[] = "/dev/loop-control";
constexpr int kAttachTries = 256;

// A device whose discards were switched off keeps that setting after it is detached, and Linux 6.18 refuses to undo it.
// So each attachment makes a new device, with a number that others are given only when all lower ones are busy, and
// the device is removed after use.
constexpr int kFirstOwn = 1024, kLastOwn = 4095;
constexpr int kAddTries = 32;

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

std::vector<int> ListDevices() {
  std::unique_ptr<DIR, int (*)(DIR*)> blocks(opendir("/sys/block"), closedir);
  if (!blocks) throw Failure{errno, "opendir", "/sys/block"};
  std::vector<int> numbers;
  int number;
  while (dirent* entry = readdir(blocks.get())) {
    if (sscanf(entry->d_name, "loop%d", &number) == 1) numbers.push_back(number);
  }
  return numbers;
}

// A new device of our own or, if none can be made or /dev does not show it, any free one.
int TakeNumber(int control) {
  thread_local std::minstd_rand random(std::random_device{}());
  for (int tries = 0; tries < kAddTries; tries++) {
    int number = ioctl(control, LOOP_CTL_ADD, kFirstOwn + random() % (kLastOwn - kFirstOwn + 1));
    if (number < 0 && errno == EEXIST) continue;
    if (number < 0) break;
    if (access(DevicePath(number).c_str(), F_OK) == 0) return number;
    ioctl(control, LOOP_CTL_REMOVE, number);
    break;
  }
  return Check(ioctl(control, LOOP_CTL_GET_FREE), "LOOP_CTL_GET_FREE", kControl);
}

// The device detaches by itself once its descriptor is closed and nothing has it mounted. Needs Linux 5.8.
Napi::Value Attach(const Napi::CallbackInfo& args) {
  bool readOnly = args[2].As<Napi::Boolean>();
  return Run(args.Env(), [image = Int(args[0]), path = Text(args[1]), readOnly] {
    Descriptor control(Check(open(kControl, O_RDWR | O_CLOEXEC), "open", kControl));
    bool direct = readOnly || !IsChecksummed(image);
    loop_config config{};
    config.fd = image;
    config.block_size = 512;
    config.info.lo_flags = LO_FLAGS_AUTOCLEAR | (direct ? LO_FLAGS_DIRECT_IO : 0) | (readOnly ? LO_FLAGS_READ_ONLY : 0);
    path.copy(reinterpret_cast<char*>(config.info.lo_file_name), LO_NAME_SIZE - 1);

    for (int tries = 1;; tries++) {
      int number = TakeNumber(control);
      std::string name = DevicePath(number);
      Descriptor device(open(name.c_str(), O_RDWR | O_CLOEXEC));
      int configured = device < 0 ? -1 : ioctl(device, LOOP_CONFIGURE, &config);
      // Having a device's number does not reserve it.
      if (configured < 0 && (errno == EBUSY || errno == ENXIO || errno == ENOENT) && tries < kAttachTries) {
        usleep(1000);
        continue;
      }
      Check(configured, device < 0 ? "open" : "LOOP_CONFIGURE", name);
      // A disk with 4 KiB sectors allows direct I/O only at that size. The kernel drops the flag silently.
      if (direct && !IsDirect(device) && ioctl(device, LOOP_SET_BLOCK_SIZE, 4096) == 0) {
        ioctl(device, LOOP_SET_DIRECT_IO, 1);
      }
      return Describe(device, number);
    }
  });
}

// Removes the idle devices that have been used and are ours. An ordinary one whose discards are off is made anew.
Napi::Value RemoveSpent(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [] {
    Descriptor control(Check(open(kControl, O_RDWR | O_CLOEXEC), "open", kControl));
    for (int number : ListDevices()) {
      std::string directory = "/sys/block/loop" + std::to_string(number);
      if (access((directory + "/loop").c_str(), F_OK) == 0) continue;
      uint64_t possible = 0, allowed = 1;
      std::ifstream(directory + "/queue/discard_max_hw_bytes") >> possible;
      std::ifstream(directory + "/queue/discard_max_bytes") >> allowed;
      bool isOwn = number >= kFirstOwn && number <= kLastOwn;
      // The kernel refuses to remove one that somebody has open.
      if (possible == 0 || !(isOwn || allowed == 0) || ioctl(control, LOOP_CTL_REMOVE, number) < 0) continue;
      if (!isOwn) ioctl(control, LOOP_CTL_ADD, number);
    }
    return Result{};
  });
}

// A write lease is granted only to a file's sole opener, which spares a look at every loop device.
bool IsSoleOpener(int fd) {
  // Someone opening the file during the lease raises this signal, which is ignored, in place of a fatal SIGIO.
  if (fcntl(fd, F_SETSIG, SIGURG) < 0 || fcntl(fd, F_SETLEASE, F_WRLCK) < 0) return false;
  fcntl(fd, F_SETLEASE, F_UNLCK);
  return true;
}

// The last part of a path as the kernel shows it.
std::string NameIn(std::string path) {
  const std::string deleted = " (deleted)";
  path.erase(0, path.rfind('/') + 1);
  size_t at = path.rfind(deleted);
  return at != std::string::npos && at + deleted.size() == path.size() ? path.substr(0, at) : path;
}

// Asking a device for its status asks its file's filesystem, which may hang. Its file's name costs no such call.
bool MayHaveFileNamed(int number, const std::string& name) {
  std::ifstream file("/sys/block/loop" + std::to_string(number) + "/loop/backing_file");
  std::string path;
  std::getline(file, path, '\0');
  return name.empty() || path.empty() || NameIn(path.substr(0, path.size() - 1)) == name;
}

// Opens the device that the image is attached to, matching device and inode: names differ between namespaces.
Napi::Value Find(const Napi::CallbackInfo& args) {
  return Run(args.Env(), [image = Int(args[0]), path = Text(args[1])] {
    if (IsSoleOpener(image)) return Result{};
    struct stat file;
    Check(fstat(image, &file), "fstat", path);
    char real[PATH_MAX];
    ssize_t length = readlink(("/proc/self/fd/" + std::to_string(image)).c_str(), real, sizeof real);
    std::string name = length > 0 ? NameIn(std::string(real, length)) : "";
    for (int number : ListDevices()) {
      if (!MayHaveFileNamed(number, name)) continue;
      Descriptor device(open(DevicePath(number).c_str(), O_RDONLY | O_CLOEXEC));
      loop_info64 info{};
      if (device < 0 || ioctl(device, LOOP_GET_STATUS64, &info) < 0) continue;
      if (info.lo_device != file.st_dev || info.lo_inode != file.st_ino) continue;
      // An earlier version, or a person, may have attached it with direct I/O.
      if (IsDirect(device) && !(info.lo_flags & LO_FLAGS_READ_ONLY) && IsChecksummed(image)) {
        Check(ioctl(device, LOOP_SET_DIRECT_IO, 0), "LOOP_SET_DIRECT_IO", path);
      }
      return Describe(device, number);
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
  exports["loopRemoveSpent"] = Napi::Function::New(env, RemoveSpent);
  exports["loopDetach"] = Napi::Function::New(env, Detach);
  exports["loopSetCapacity"] = Napi::Function::New(env, SetCapacity);
}
