#pragma once

#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/statfs.h>

#include <cstdint>

// Whether btrfs keeps checksums of a file's data. Such a file must get no direct I/O: before Linux 6.15, a page that
// changes while it is being written is stored with a wrong checksum, and can never be read again.
inline bool IsChecksummed(int fd) {
  struct statfs filesystem;
  if (fstatfs(fd, &filesystem) < 0 || uint32_t(filesystem.f_type) != BTRFS_SUPER_MAGIC) return false;
  int flags = 0;
  return ioctl(fd, FS_IOC_GETFLAGS, &flags) < 0 || !(flags & FS_NOCOW_FL);
}
