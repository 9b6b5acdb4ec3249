#include <optional>

#include "attributes.h"
#include "commands.h"
#include "subvolume.h"
#include "walk.h"

namespace {

// Deletes anything but a directory, be it immutable or append-only.
void Unlink(Entry& entry) {
  const char* name = entry.location.name.c_str();
  if (unlinkat(entry.parent, name, 0) == 0 || errno == ENOENT) return;
  if (errno != EPERM || !S_ISREG(entry.stat.stx_mode)) throw Failure{errno, "delete"};
  entry.Open();
  unsigned locks = FlagsOf(entry.fd) & kLockingFlags;
  ChangeFlags(entry.fd, 0, locks);
  Check(unlinkat(entry.parent, name, 0), "delete");
  // Its other names may be outside this tree.
  if (entry.stat.stx_nlink > 1) ChangeFlags(entry.fd, locks, 0);
}

void RemoveDirectory(int parent, const std::string& name) {
  if (unlinkat(parent, name.c_str(), AT_REMOVEDIR) < 0 && errno != ENOENT) throw Failure{errno, "delete"};
}

class Removal : public Walk {
 public:
  using Walk::Walk;

 private:
  bool Enter(const Directory& directory) override {
    if (IsSubvolume(directory.fd, directory.stat) && IsReadOnly(directory.fd)) SetReadOnly(directory.fd, false);
    ChangeFlags(directory.fd, 0, kLockingFlags);
    // For a daemon that is not root.
    if ((directory.stat.stx_mode & 0700) != 0700) fchmod(directory.fd, 0700);
    return true;
  }

  void Visit(Entry& entry) override { Unlink(entry); }

  void Leave(DirectoryId id) override {
    const Location& location = directories.LocationOf(id);
    int parent = id == kTop ? -1 : source.Open(location.directory);
    if (parent >= 0) RemoveDirectory(parent, location.name);
  }
};

void RemovePath(const std::string& path) {
  size_t slash = path.rfind('/');
  Fd parent(open(path.substr(0, slash + 1).c_str(), O_PATH | O_DIRECTORY));
  Entry top{{kTop, path.substr(slash + 1)}, parent, {}, Fd()};
  if (parent < 0 || StatAt(parent, top.location.name.c_str(), top.stat) < 0) {
    if (errno == ENOENT) return;
    throw Failure{errno, "stat"};
  }
  if (!S_ISDIR(top.stat.stx_mode)) return Unlink(top);
  Fd fd = OpenName(parent, top.location.name, O_RDONLY | O_DIRECTORY);
  if (fd < 0 && errno == ENOENT) return;
  if (fd < 0) throw errno == EXDEV ? Failure{0, "mount"} : Failure{errno, "open"};
  Removal(std::move(fd)).Run();
  RemoveDirectory(parent, top.location.name);
}

}  // namespace

// A tree that resists does not save the others.
void Remove(const Arguments& arguments) {
  std::optional<Failure> first;
  for (const std::string& path : arguments.paths) {
    try {
      RemovePath(path);
    } catch (const Failure& failure) {
      if (!first) first = {failure.number, failure.call, path + "/" + failure.path};
    }
  }
  if (first) throw *first;
}
