#include "subvolume.h"

#include <linux/btrfs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/statfs.h>

#include "attributes.h"
#include "commands.h"
#include "report.h"

namespace {

constexpr uint64_t kSubvolumeInode = 256;
constexpr uint64_t kPlaceholderInode = 2;

bool IsOnBtrfs(int fd) {
  struct statfs filesystem;
  return fstatfs(fd, &filesystem) == 0 && uint32_t(filesystem.f_type) == BTRFS_SUPER_MAGIC;
}

// The call needs Linux 4.18. It fails with EOVERFLOW for more than 255.
bool HasSubvolumes(int subvolume) {
  btrfs_ioctl_get_subvol_rootref_args references{};
  return ioctl(subvolume, BTRFS_IOC_GET_SUBVOL_ROOTREF, &references) < 0 || references.num_items > 0;
}

// It returns once its transaction is on disk.
void Snapshot(int origin, int parent, const std::string& name, bool readOnly) {
  btrfs_ioctl_vol_args_v2 request{};
  request.fd = origin;
  request.flags = readOnly ? BTRFS_SUBVOL_RDONLY : 0;
  name.copy(request.name, BTRFS_SUBVOL_NAME_MAX);
  Check(ioctl(parent, BTRFS_IOC_SNAP_CREATE_V2, &request), "snapshot");
}

// Walks a new snapshot, and puts a snapshot of each inner subvolume of its origin in the placeholder's place.
class Completion : public Walk {
 public:
  Completion(Fd snapshot, Fd origin) : Walk(std::move(snapshot)), origin_(directories, std::move(origin)) {}
  uint64_t added = 0;

 private:
  bool Enter(const Directory& directory) override {
    if (!IsPlaceholder(directory)) return true;
    const Location& location = directories.LocationOf(directory.id);
    int inner = origin_.Open(directory.id);
    Stat stat;
    if (inner < 0 || StatAt(inner, "", stat) < 0 || !IsSubvolume(inner, stat)) {
      Note("subvolume", [&] { return directories.PathOf(location); });
      return false;
    }
    int parent = Check(source.Open(location.directory), "open");
    Replace(inner, parent, location.name);
    Fd made = OpenName(parent, location.name, O_RDONLY | O_DIRECTORY);
    if (HasSubvolumes(inner)) {
      Completion deeper(Fd(Check(dup(made), "open")), Fd(Check(dup(inner), "open")));
      deeper.Run();
      added += deeper.added;
    }
    if (IsReadOnly(inner)) SetReadOnly(made, true);
    added++;
    return false;
  }

  // Leaves the parent's times and flags as they were.
  static void Replace(int inner, int parent, const std::string& name) {
    struct stat before;
    Check(fstat(parent, &before), "stat");
    unsigned locks = FlagsOf(parent) & kLockingFlags;
    ChangeFlags(parent, 0, locks);
    Check(unlinkat(parent, name.c_str(), AT_REMOVEDIR), "delete");
    Snapshot(inner, parent, name, false);
    timespec times[] = {before.st_atim, before.st_mtim};
    Check(futimens(parent, times), "utimens");
    ChangeFlags(parent, locks, 0);
  }

  Cursor origin_;
};

}  // namespace

bool IsSubvolume(int fd, const Stat& stat) { return stat.stx_ino == kSubvolumeInode && IsOnBtrfs(fd); }

bool IsPlaceholder(const Directory& directory) {
  return directory.stat.stx_ino == kPlaceholderInode && IsOnBtrfs(directory.fd);
}

bool IsReadOnly(int subvolume) {
  uint64_t flags = 0;
  return ioctl(subvolume, BTRFS_IOC_SUBVOL_GETFLAGS, &flags) == 0 && (flags & BTRFS_SUBVOL_RDONLY);
}

void SetReadOnly(int subvolume, bool readOnly) {
  uint64_t flags = readOnly ? BTRFS_SUBVOL_RDONLY : 0;
  Check(ioctl(subvolume, BTRFS_IOC_SUBVOL_SETFLAGS, &flags), "snapshot");
}

// Paths: the origin, the snapshot's parent, and its name.
void SnapshotSubvolume(const Arguments& arguments) {
  Fd origin = OpenTop(arguments.paths.at(0)), parent = OpenTop(arguments.paths.at(1));
  const std::string& name = arguments.paths.at(2);
  bool readOnly = arguments.Has("read-only");
  Snapshot(origin, parent, name, readOnly);
  if (!arguments.Has("search") && !HasSubvolumes(origin)) return;
  Fd made = OpenName(parent, name, O_RDONLY | O_DIRECTORY);
  SetReadOnly(Check<int>(made, "open"), false);
  Completion completion(Fd(Check(dup(made), "open")), std::move(origin));
  completion.Run();
  SetReadOnly(made, readOnly);
  Check(syncfs(made), "write");
  Answer("inner", completion.added);
}
