#include "directories.h"

#include <linux/openat2.h>
#include <sys/syscall.h>

namespace {

// In a deep tree, a cursor keeps open the last kWindow directories and every kWindow-th one above them.
constexpr size_t kWindow = 64;

// Reading must not change access times, but only a file's owner and root may ask for that.
template <typename Open>
Fd OpenWithoutAtime(Open open) {
  Fd fd(open(O_NOATIME));
  return fd < 0 && errno == EPERM ? Fd(open(0)) : std::move(fd);
}

}  // namespace

DirectoryId Directories::Add(const Location& location) {
  nodes_.push_back({location, DepthOf(location.directory) + 1});
  return nodes_.size() - 1;
}

std::string Directories::PathOf(const Location& location) const {
  std::vector<const std::string*> names{&location.name};
  for (auto id = location.directory; id != kTop; id = LocationOf(id).directory) names.push_back(&LocationOf(id).name);
  std::string path;
  for (auto name = names.rbegin(); name != names.rend(); name++) path += (path.empty() ? "" : "/") + **name;
  return path.empty() ? "." : path;
}

Cursor::Cursor(const Directories& directories, Fd top) : directories_(directories) {
  chain_.push_back({kTop, std::move(top)});
}

int Cursor::Open(DirectoryId id) {
  auto isOpen = [&](DirectoryId one) {
    size_t depth = directories_.DepthOf(one);
    return depth < chain_.size() && chain_[depth].id == one && chain_[depth].fd >= 0;
  };
  std::vector<DirectoryId> way;
  for (; !isOpen(id); id = directories_.LocationOf(id).directory) way.push_back(id);
  if (way.empty()) return chain_[directories_.DepthOf(id)].fd;
  chain_.resize(directories_.DepthOf(id) + 1);
  for (auto next = way.rbegin(); next != way.rend(); next++) {
    Fd fd = OpenName(chain_.back().fd, directories_.LocationOf(*next).name, O_RDONLY | O_DIRECTORY);
    if (fd < 0) return -1;
    size_t depth = chain_.size();
    if (depth > kWindow && depth % kWindow != 0) chain_[depth - kWindow].fd = Fd();
    chain_.push_back({*next, std::move(fd)});
  }
  return chain_.back().fd;
}

Fd OpenTop(const std::string& path) {
  Fd fd = OpenWithoutAtime([&](int more) { return open(path.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW | more); });
  if (fd < 0) throw Failure{errno, "open", path};
  return fd;
}

Fd OpenBelow(const std::string& top, const std::string& path, bool isRoot) {
  Fd directory = OpenTop(top);
  if (path.empty()) return directory;
  open_how how{};
  how.flags = O_RDONLY | O_DIRECTORY;
  how.resolve = RESOLVE_NO_MAGICLINKS | (isRoot ? RESOLVE_IN_ROOT : RESOLVE_BENEATH | RESOLVE_NO_XDEV);
  Fd fd(syscall(SYS_openat2, int(directory), path.c_str(), &how, sizeof how));
  if (fd >= 0) return fd;
  if (errno == EXDEV) throw Failure{0, "leads-out", path};
  throw ErrnoIs(ENOENT, ENOTDIR) ? Failure{0, "absent", path} : Failure{errno, "open", path};
}

Fd OpenName(int directory, const std::string& name, int flags) {
  auto open = [&](int more) {
    open_how how{};
    how.flags = flags | O_NOFOLLOW | more;
    how.resolve = RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV;
    return int(syscall(SYS_openat2, directory, name.c_str(), &how, sizeof how));
  };
  return flags & O_PATH ? Fd(open(0)) : OpenWithoutAtime(open);
}

Fd Reopen(int pathFd) {
  static Fd descriptors(Check(open("/proc/self/fd", O_PATH | O_DIRECTORY), "open /proc/self/fd"));
  return OpenWithoutAtime(
      [&](int more) { return openat(descriptors, std::to_string(pathFd).c_str(), O_RDONLY | more); });
}

std::string ProcPath(int fd) { return "/proc/self/fd/" + std::to_string(fd); }
