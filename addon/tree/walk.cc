#include "walk.h"

#include <dirent.h>
#include <linux/limits.h>
#include <sys/syscall.h>

#include <algorithm>

#include "report.h"

namespace {

constexpr int kTries = 16;

struct Changed {};
struct MountPoint {};

// Sorted by inode number, the highest first. That is the order of the disk, which matters when nothing is cached.
std::vector<std::string> List(int fd) {
  std::vector<std::pair<uint64_t, std::string>> found;
  alignas(dirent64) static char buffer[64 << 10];
  for (long length; (length = syscall(SYS_getdents64, fd, buffer, sizeof buffer)) != 0;) {
    if (length < 0 && errno == ENOENT) break;
    for (long at = 0; at < Check(length, "list");) {
      auto entry = reinterpret_cast<dirent64*>(buffer + at);
      std::string name = entry->d_name;
      if (name != "." && name != "..") found.emplace_back(entry->d_ino, std::move(name));
      at += entry->d_reclen;
    }
  }
  std::sort(found.rbegin(), found.rend());
  std::vector<std::string> names;
  for (auto& [inode, name] : found) names.push_back(std::move(name));
  return names;
}

int CheckOpened(int fd) {
  if (fd < 0 && HasVanished()) throw Changed{};
  if (fd < 0 && errno == EXDEV) throw MountPoint{};
  return Check(fd, "open");
}

}  // namespace

void Entry::Open() {
  Fd held = OpenName(parent, location.name, O_PATH);
  int type = stat.stx_mode & S_IFMT;
  CheckOpened(StatAt(CheckOpened(held), "", stat));
  if ((stat.stx_mode & S_IFMT) != type) throw Changed{};
  fd = type == S_IFREG ? Reopen(held) : std::move(held);
  CheckOpened(fd);
}

std::string Entry::ReadLink() const {
  char target[PATH_MAX];
  return std::string(target, Check(readlinkat(fd, "", target, sizeof target), "readlink"));
}

void Walk::Run() { Continue(true); }

void Walk::RunOn(const std::string& name) {
  Stat stat;
  if (StatAt(source.Open(kTop), name.c_str(), stat) < 0) {
    throw errno == ENOENT ? Failure{0, "absent", name} : Failure{errno, "stat", name};
  }
  stack_.push_back({kTop, {name}});
  Continue(false);
}

void Walk::Continue(bool withTop) {
  Location now{kTop, ""};
  try {
    if (withTop) Descend(kTop, source.Open(kTop));
    while (!stack_.empty()) {
      Frame& frame = stack_.back();
      if (frame.names.empty()) {
        DirectoryId id = frame.id;
        stack_.pop_back();
        now = directories.LocationOf(id);
        if (withTop || id != kTop) Leave(id);
      } else {
        now = {frame.id, std::move(frame.names.back())};
        frame.names.pop_back();
        Step(now);
      }
    }
  } catch (Failure& failure) {
    if (failure.path.empty()) failure.path = directories.PathOf(now);
    throw;
  }
}

void Walk::Step(const Location& location) {
  for (int tries = 0; tries < kTries; tries++) {
    try {
      Entry entry{location, source.Open(location.directory), {}, Fd()};
      if (entry.parent < 0 || StatAt(entry.parent, location.name.c_str(), entry.stat) < 0) {
        if (HasVanished()) return;
        throw Failure{errno, "stat"};
      }
      if (S_ISDIR(entry.stat.stx_mode)) {
        DirectoryId id = directories.Add(location);
        Descend(id, CheckOpened(source.Open(id)));
      } else {
        Visit(entry);
        CountFile();
      }
      return;
    } catch (Changed) {
      continue;
    } catch (MountPoint) {
      return MeetMount();
    }
  }
  Note("unsteady", [&] { return directories.PathOf(location); });
}

void Walk::Descend(DirectoryId id, int fd) {
  Directory directory{id, fd, {}};
  CheckOpened(StatAt(fd, "", directory.stat));
  // Listed first, since a visitor may move the cursor.
  auto names = List(fd);
  if (Enter(directory)) stack_.push_back({id, std::move(names)});
}
