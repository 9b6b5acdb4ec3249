#include "tar-format.h"

#include <endian.h>
#include <grp.h>
#include <linux/fs.h>
#include <linux/posix_acl.h>
#include <linux/posix_acl_xattr.h>
#include <pwd.h>

#include <algorithm>
#include <cstring>

namespace {

constexpr std::pair<unsigned, const char*> kFlagNames[] = {
    {FS_APPEND_FL, "sappnd"},   {FS_IMMUTABLE_FL, "schg"},    {FS_NODUMP_FL, "nodump"},
    {FS_NOATIME_FL, "noatime"}, {FS_SYNC_FL, "sync"},         {FS_DIRSYNC_FL, "dirsync"},
    {FS_NOCOW_FL, "nocow"},     {FS_COMPR_FL, "compress"},    {FS_NOCOMP_FL, "dontcompress"},
    {FS_TOPDIR_FL, "topdir"},   {FS_SECRM_FL, "secdel"},      {FS_UNRM_FL, "undel"},
    {FS_NOTAIL_FL, "notail"},   {FS_CASEFOLD_FL, "casefold"}, {FS_JOURNAL_DATA_FL, "journal-data"},
};

struct AclTag {
  const char* word;
  uint16_t owner, named;
};
constexpr AclTag kAclTags[] = {{"user", ACL_USER_OBJ, ACL_USER},
                               {"group", ACL_GROUP_OBJ, ACL_GROUP},
                               {"mask", ACL_MASK, 0},
                               {"other", ACL_OTHER, 0}};

std::optional<uint32_t> IdOf(const std::string& text, bool isUser) {
  if (text.find_first_not_of("0123456789") == std::string::npos) return strtoul(text.c_str(), nullptr, 10);
  if (auto user = isUser ? getpwnam(text.c_str()) : nullptr) return user->pw_uid;
  if (auto group = isUser ? nullptr : getgrnam(text.c_str())) return group->gr_gid;
  return std::nullopt;
}

// "user:NAME:rw-", after which star and libarchive add ":ID".
std::optional<posix_acl_xattr_entry> ParseAclEntry(const std::string& text) {
  auto fields = Split(text, ":");
  if (fields.size() == 2) fields.insert(fields.begin() + 1, "");
  if (fields.size() < 3) return std::nullopt;
  auto isTag = [&](const AclTag& tag) { return !fields[0].empty() && StartsWith(tag.word, fields[0]); };
  auto tag = std::find_if(std::begin(kAclTags), std::end(kAclTags), isTag);
  if (tag == std::end(kAclTags)) return std::nullopt;
  uint16_t rights = 0;
  for (char right : fields[2])
    rights |= right == 'r' ? ACL_READ : right == 'w' ? ACL_WRITE : right == 'x' ? ACL_EXECUTE : 0;
  if (fields[1].empty()) return {{tag->owner, rights, uint32_t(ACL_UNDEFINED_ID)}};
  auto id = IdOf(fields.size() > 3 && !fields[3].empty() ? fields[3] : fields[1], tag->named == ACL_USER);
  if (!id) return std::nullopt;
  return {{tag->named, rights, *id}};
}

}  // namespace

int64_t ChecksumOf(TarHeader header, bool asSigned) {
  memset(header.checksum, ' ', sizeof header.checksum);
  int64_t sum = 0;
  for (char byte : std::string_view(reinterpret_cast<char*>(&header), kBlock))
    sum += asSigned ? int8_t(byte) : uint8_t(byte);
  return sum;
}

std::string AclToText(const std::string& xattr) {
  std::string text;
  posix_acl_xattr_entry entry;
  for (size_t at = sizeof(posix_acl_xattr_header); at + sizeof entry <= xattr.size(); at += sizeof entry) {
    memcpy(&entry, xattr.data() + at, sizeof entry);
    uint16_t kind = le16toh(entry.e_tag), rights = le16toh(entry.e_perm);
    for (const AclTag& tag : kAclTags) {
      if (kind != tag.owner && kind != tag.named) continue;
      text += std::string(tag.word) + ":" + (kind == tag.named ? std::to_string(le32toh(entry.e_id)) : "") + ":";
      text += {rights & ACL_READ ? 'r' : '-', rights & ACL_WRITE ? 'w' : '-', rights & ACL_EXECUTE ? 'x' : '-', '\n'};
    }
  }
  return text;
}

std::optional<std::string> AclFromText(const std::string& text) {
  std::vector<posix_acl_xattr_entry> entries;
  for (const std::string& line : Split(text, ",\n")) {
    std::string bare = line.substr(0, line.find_first_of("#\t"));
    if (bare.empty()) continue;
    auto entry = ParseAclEntry(bare);
    if (!entry) return std::nullopt;
    entries.push_back(*entry);
  }
  auto inOrder = [](auto& one, auto& other) {
    return std::pair(one.e_tag, one.e_id) < std::pair(other.e_tag, other.e_id);
  };
  std::sort(entries.begin(), entries.end(), inOrder);
  posix_acl_xattr_header header{htole32(POSIX_ACL_XATTR_VERSION)};
  std::string xattr(reinterpret_cast<char*>(&header), sizeof header);
  for (auto entry : entries) {
    entry = {htole16(entry.e_tag), htole16(entry.e_perm), htole32(entry.e_id)};
    xattr.append(reinterpret_cast<char*>(&entry), sizeof entry);
  }
  return xattr;
}

std::string FlagsToText(unsigned flags) {
  std::string text;
  for (auto [flag, name] : kFlagNames) {
    if (flags & flag) text += (text.empty() ? "" : ",") + std::string(name);
  }
  return text;
}

unsigned FlagsFromText(const std::string& text) {
  unsigned flags = 0;
  for (const std::string& word : Split(text, ", ")) {
    for (auto [flag, name] : kFlagNames) flags |= word == name ? flag : 0;
  }
  return flags;
}

std::vector<std::string> Split(const std::string& text, const char* separators) {
  std::vector<std::string> parts;
  for (size_t start = 0; start <= text.size();) {
    size_t end = std::min(text.find_first_of(separators, start), text.size());
    parts.push_back(text.substr(start, end - start));
    start = end + 1;
  }
  return parts;
}
