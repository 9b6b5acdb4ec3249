#include "tar-fields.h"

#include <sys/sysmacros.h>

#include <algorithm>
#include <cstring>

#include "report.h"

namespace {

constexpr char kDigits[] = "0123456789";

timespec TimeIn(const std::string& text) {
  bool isNegative = StartsWith(text, "-");
  auto parts = Split(text.substr(isNegative), ".");
  int64_t seconds = Decimal(parts[0]);
  long nanoseconds = parts.size() > 1 ? Decimal((parts[1] + "000000000").substr(0, 9)) : 0;
  if (!isNegative) return {seconds, nanoseconds};
  return nanoseconds == 0 ? timespec{-seconds, 0} : timespec{-seconds - 1, 1000000000 - nanoseconds};
}

std::string Unescape(const std::string& key) {
  std::string name;
  for (size_t at = 0; at < key.size(); at++) {
    bool isEscape =
        key[at] == '%' && at + 2 < key.size() && isxdigit(uint8_t(key[at + 1])) && isxdigit(uint8_t(key[at + 2]));
    name += isEscape ? char(std::stoi(key.substr(std::exchange(at, at + 2) + 1, 2), nullptr, 16)) : key[at];
  }
  return name;
}

std::string FromBase64(const std::string& text) {
  constexpr std::string_view kAlphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
  std::string bytes;
  unsigned bits = 0, count = 0;
  for (char digit : text) {
    size_t value = kAlphabet.find(digit);
    if (value == std::string::npos) continue;
    bits = bits << 6 | value;
    if ((count += 6) >= 8) bytes += char(bits >> (count -= 8));
  }
  return bytes;
}

uint32_t OwnerIn(const PaxRecords& records, const char* key, int64_t otherwise) {
  auto found = records.find(key);
  uint64_t id = found == records.end() ? otherwise : Decimal(found->second);
  if (id >= UINT32_MAX) Damaged();
  return id;
}

}  // namespace

int64_t NumberIn(std::string_view field) {
  uint8_t first = field[0];
  int64_t value = 0;
  if (first & 0x80) {
    value = int8_t(first << 1) / 2;
    for (uint8_t byte : field.substr(1)) {
      if (__builtin_mul_overflow(value, 256, &value)) Damaged();
      value += byte;
    }
    return value;
  }
  field.remove_prefix(std::min(field.find_first_not_of(' '), field.size()));
  for (char digit : field) {
    if (digit == ' ' || digit == '\0') break;
    if (digit < '0' || digit > '7') Damaged();
    value = value * 8 + (digit - '0');
  }
  return value;
}

uint64_t Decimal(const std::string& text) {
  if (text.empty() || text.find_first_not_of(kDigits) != std::string::npos) Damaged();
  uint64_t value = strtoull(text.c_str(), nullptr, 10);
  if (value > INT64_MAX) Damaged();
  return value;
}

void ParseRecords(const std::string& text, PaxRecords& records) {
  for (size_t at = 0; at < text.size() && text[at] != '\0';) {
    size_t space = text.find(' ', at), equals = text.find('=', at);
    if (space == std::string::npos) Damaged();
    uint64_t end = at + Decimal(text.substr(at, space - at));
    if (end > text.size() || equals >= end || equals < space || text[end - 1] != '\n') Damaged();
    std::string key = text.substr(space + 1, equals - space - 1), value = text.substr(equals + 1, end - equals - 2);
    // GNU's sparse format 0.0 repeats these two, where 0.1 has one list.
    if (key == "GNU.sparse.offset" || key == "GNU.sparse.numbytes") {
      std::string& map = records["GNU.sparse.map"];
      map += (map.empty() ? "" : ",") + value;
    } else {
      records[key] = value;
    }
    at = end;
  }
}

Attributes AttributesIn(const TarHeader& header, const PaxRecords& records, const std::string& path) {
  Attributes attributes;
  attributes.mode = NumberIn(header.mode) & 07777;
  attributes.uid = OwnerIn(records, "uid", NumberIn(header.uid));
  attributes.gid = OwnerIn(records, "gid", NumberIn(header.gid));
  attributes.mtime = {NumberIn(header.mtime), 0};
  if (header.type == '3' || header.type == '4')
    attributes.device = makedev(NumberIn(header.major), NumberIn(header.minor));
  for (auto& [key, value] : records) {
    if (key == "mtime") attributes.mtime = TimeIn(value);
    if (key == "SCHILY.fflags") attributes.flags = FlagsFromText(value);
    if (key == "SCHILY.acl.ace") Note("acl", [&] { return path; });
    if (StartsWith(key, "SCHILY.xattr.")) attributes.xattrs[Unescape(key.substr(strlen("SCHILY.xattr.")))] = value;
    if (StartsWith(key, "LIBARCHIVE.xattr."))
      attributes.xattrs[Unescape(key.substr(strlen("LIBARCHIVE.xattr.")))] = FromBase64(value);
  }
  // The xattr has numbers where the text may have another host's names, so it counts if there are both.
  for (auto [key, name] : {std::pair{"SCHILY.acl.access", kAccessAcl}, std::pair{"SCHILY.acl.default", kDefaultAcl}}) {
    auto text = records.find(key);
    if (text == records.end() || text->second.empty() || attributes.xattrs.count(name)) continue;
    if (auto acl = AclFromText(text->second)) attributes.xattrs[name] = *acl;
    else Note("acl", [&] { return path; });
  }
  return attributes;
}
