// What writing and reading tar have in common: the header, and how ACLs and inode flags are spelled.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "system.h"

constexpr size_t kBlock = 512;

inline uint64_t PaddingAfter(uint64_t length) { return -length % kBlock; }

struct TarHeader {
  char name[100], mode[8], uid[8], gid[8], size[12], mtime[12], checksum[8], type, target[100];
  char magic[6], version[2], user[32], group[32], major[8], minor[8];
  // GNU's own format has other fields here, the map of a sparse file among them.
  char prefix[155], unused[12];
};
static_assert(sizeof(TarHeader) == kBlock);

// Some old programs added the bytes up as signed.
int64_t ChecksumOf(TarHeader header, bool asSigned = false);

// Between the kernel's xattr and the text of SCHILY.acl.*. Users and groups are written as numbers.
std::string AclToText(const std::string& xattr);
std::optional<std::string> AclFromText(const std::string& text);

// The text of SCHILY.fflags, with libarchive's names.
std::string FlagsToText(unsigned flags);
unsigned FlagsFromText(const std::string& text);

// A layer of a container image must not steer overlayfs, and an SELinux label belongs to the host that it came from.
inline bool IsHostXattr(const std::string& name) { return StartsWith(name, "trusted.") || name == "security.selinux"; }

// The parts between separators, empty ones included.
std::vector<std::string> Split(const std::string& text, const char* separators);
