// All that an entry has besides its name and content.
#pragma once

#include <linux/fs.h>

#include <functional>
#include <map>

#include "system.h"

// Immutable and append-only. They stop links, renames and deletion, so they are set last and cleared first.
constexpr unsigned kLockingFlags = FS_IMMUTABLE_FL | FS_APPEND_FL;
// These take effect only while a file or directory is empty.
constexpr unsigned kEarlyFileFlags = FS_NOCOW_FL | FS_COMPR_FL | FS_NOCOMP_FL;
constexpr unsigned kEarlyDirectoryFlags = FS_CASEFOLD_FL;
// What chattr can set. The other flags describe how a filesystem stores the file.
constexpr unsigned kUserFlags = kLockingFlags | kEarlyFileFlags | kEarlyDirectoryFlags | FS_NODUMP_FL | FS_NOATIME_FL |
                                FS_SYNC_FL | FS_DIRSYNC_FL | FS_TOPDIR_FL | FS_SECRM_FL | FS_UNRM_FL | FS_NOTAIL_FL |
                                FS_JOURNAL_DATA_FL;

constexpr char kAccessAcl[] = "system.posix_acl_access";
constexpr char kDefaultAcl[] = "system.posix_acl_default";

struct Attributes {
  // With the type.
  mode_t mode = 0;
  uid_t uid = 0;
  gid_t gid = 0;
  timespec atime{0, UTIME_OMIT};
  timespec mtime{0, UTIME_OMIT};
  dev_t device = 0;
  // ACLs among them.
  std::map<std::string, std::string> xattrs;
  unsigned flags = 0;
};

using PathForNotes = std::function<std::string()>;

// The descriptor is open for a regular file or a directory, and O_PATH for anything else.
Attributes ReadAttributes(int fd, const Stat& stat);

// All but the locking flags. What the filesystem cannot hold is noted.
void WriteAttributes(int fd, const Attributes& attributes, const PathForNotes& path);

// Those of kUserFlags, or none on a filesystem that has no flags.
unsigned FlagsOf(int fd);

// Returns whether the filesystem took the change.
bool ChangeFlags(int fd, unsigned set, unsigned clear);

// Sets as many as the filesystem takes, and notes the rest.
void AddFlags(int fd, unsigned flags, const PathForNotes& path);
