// Writes a tree to standard output as POSIX tar (pax), with GNU's format 1.0 for sparse files.
// The end marker is written only if all went well.
#include <sys/sysmacros.h>

#include <cstring>

#include "attributes.h"
#include "commands.h"
#include "content.h"
#include "report.h"
#include "subvolume.h"
#include "tar-format.h"
#include "walk.h"

namespace {

// tar's default. With a larger one, a tar that reads the stream would hang up before the padding is through.
constexpr size_t kRecord = 20 * kBlock;
constexpr size_t kBuffer = 128 << 10;

class Output {
 public:
  void Put(std::string_view bytes) {
    total_ += bytes.size();
    if (buffer_.size() + bytes.size() > kBuffer) Flush();
    if (bytes.size() > kBuffer) Write(bytes);
    else buffer_ += bytes;
  }

  void PutZeros(uint64_t count) {
    static const std::string zeros(kRecord, '\0');
    for (; count > 0; count -= std::min<uint64_t>(count, kRecord)) Put(std::string_view(zeros).substr(0, count));
  }

  void Pad() { PutZeros(PaddingAfter(total_)); }

  void End() {
    PutZeros(2 * kBlock);
    PutZeros((kRecord - total_ % kRecord) % kRecord);
    Flush();
  }

 private:
  void Flush() {
    Write(buffer_);
    buffer_.clear();
  }

  static void Write(std::string_view bytes) {
    while (!bytes.empty()) bytes.remove_prefix(Check(write(STDOUT_FILENO, bytes.data(), bytes.size()), "send"));
  }

  std::string buffer_;
  uint64_t total_ = 0;
};

// "LENGTH KEY=VALUE\n", where the length counts its own digits.
std::string PaxRecord(const std::string& key, const std::string& value) {
  std::string rest = " " + key + "=" + value + "\n";
  size_t length = rest.size() + std::to_string(rest.size()).size();
  return std::to_string(rest.size() + std::to_string(length).size()) + rest;
}

std::string TimeToText(timespec time) {
  bool borrows = time.tv_sec < 0 && time.tv_nsec > 0;
  char text[40];
  snprintf(text, sizeof text, "%s%lld.%09ld", time.tv_sec < 0 ? "-" : "", llabs(time.tv_sec + borrows),
           borrows ? 1000000000 - time.tv_nsec : time.tv_nsec);
  return text;
}

std::string EscapeKey(const std::string& name) {
  std::string key;
  for (char byte : name) key += byte == '%' ? "%25" : byte == '=' ? "%3D" : std::string(1, byte);
  return key;
}

// Returns whether it fits.
template <size_t Width>
bool PutOctal(char (&field)[Width], uint64_t value) {
  bool fits = value >> (3 * (Width - 1)) == 0;
  for (size_t at = Width - 1; at-- > 0; value >>= 3) field[at] = '0' + (fits ? value & 7 : 0);
  return fits;
}

class Packer : public Walk {
 public:
  explicit Packer(const Arguments& arguments)
      : Walk(arguments.OpenPart()), isImage_(arguments.Has("image")), as_(arguments.Get("as")) {}
  Output output;

 private:
  bool Enter(const Directory& directory) override {
    std::string path = directory.id == kTop ? "./" : path_ + NameOf(directories.LocationOf(directory.id)) + "/";
    if (IsPlaceholder(directory)) Note("subvolume", [&] { return path.substr(2); });
    PutHeaders(path, '5', ReadAttributes(directory.fd, directory.stat));
    path_ = std::move(path);
    return true;
  }

  void Leave(DirectoryId id) override {
    if (id != kTop) path_.resize(path_.size() - NameOf(directories.LocationOf(id)).size() - 1);
  }

  void Visit(Entry& entry) override {
    std::string path = path_ + NameOf(entry.location);
    if (S_ISSOCK(entry.stat.stx_mode)) return Note("socket", [&] { return path.substr(2); });
    entry.Open();
    Attributes attributes = ReadAttributes(entry.fd, entry.stat);
    if (entry.stat.stx_nlink > 1) {
      auto [first, isFirst] = firstNames_.emplace(KeyOf(entry.stat), path);
      if (!isFirst) {
        attributes.xattrs.clear();
        attributes.flags = 0;
        return PutHeaders(path, '1', attributes, first->second);
      }
    }
    mode_t mode = attributes.mode;
    if (S_ISREG(mode)) PutFile(path, entry, attributes);
    else if (S_ISLNK(mode)) PutHeaders(path, '2', attributes, entry.ReadLink());
    else PutHeaders(path, S_ISCHR(mode) ? '3' : S_ISBLK(mode) ? '4' : '6', attributes);
  }

  // With --only and --as, the one entry of the top gets another name.
  const std::string& NameOf(const Location& location) const {
    return location.directory == kTop && !as_.empty() ? as_ : location.name;
  }

  void PutFile(const std::string& path, const Entry& entry, const Attributes& attributes) {
    uint64_t size = entry.stat.stx_size, stored = 0;
    std::vector<Range> ranges = DataRanges(entry.fd, entry.stat);
    for (Range range : ranges) stored += range.length;
    if (stored == size) {
      PutHeaders(path, '0', attributes, "", size);
    } else {
      ranges.push_back({size, 0});
      std::string map = std::to_string(ranges.size()) + "\n";
      for (Range range : ranges) map += std::to_string(range.start) + "\n" + std::to_string(range.length) + "\n";
      map.append(PaddingAfter(map.size()), '\0');
      std::string records = PaxRecord("GNU.sparse.major", "1") + PaxRecord("GNU.sparse.minor", "0") +
                            PaxRecord("GNU.sparse.name", path) + PaxRecord("GNU.sparse.realsize", std::to_string(size));
      // A reader that knows nothing of this format gets the map and the data under this name.
      PutHeaders("./GNUSparseFile.0/" + entry.location.name.substr(0, 80), '0', attributes, "", map.size() + stored,
                 records);
      output.Put(map);
    }
    uint64_t missing = 0;
    for (Range range : ranges) {
      uint64_t read = ReadRange(entry.fd, range, [&](std::string_view piece, uint64_t) { output.Put(piece); });
      output.PutZeros(range.length - read);
      missing += range.length - read;
    }
    output.Pad();
    if (missing > 0) Note("shrank", [&] { return path.substr(2); });
  }

  void PutHeaders(const std::string& path, char type, const Attributes& attributes, const std::string& target = "",
                  uint64_t size = 0, std::string records = "") {
    TarHeader header{};
    if (path.copy(header.name, sizeof header.name) < path.size()) records += PaxRecord("path", path);
    if (target.copy(header.target, sizeof header.target) < target.size()) records += PaxRecord("linkpath", target);
    if (!PutOctal(header.uid, attributes.uid)) records += PaxRecord("uid", std::to_string(attributes.uid));
    if (!PutOctal(header.gid, attributes.gid)) records += PaxRecord("gid", std::to_string(attributes.gid));
    if (!PutOctal(header.size, size)) records += PaxRecord("size", std::to_string(size));
    PutOctal(header.mtime, attributes.mtime.tv_sec);
    PutOctal(header.mode, attributes.mode & 07777);
    PutOctal(header.major, major(attributes.device));
    PutOctal(header.minor, minor(attributes.device));
    records += PaxRecord("mtime", TimeToText(attributes.mtime)) + RecordsOf(attributes);

    TarHeader extension = header;
    strncpy(extension.name, "./PaxHeaders/entry", sizeof extension.name);
    memset(extension.target, 0, sizeof extension.target);
    PutOctal(extension.size, records.size());
    PutHeader(extension, 'x');
    output.Put(records);
    output.Pad();
    PutHeader(header, type);
  }

  std::string RecordsOf(const Attributes& attributes) const {
    std::string records;
    for (auto& [name, value] : attributes.xattrs) {
      if (isImage_ && IsHostXattr(name)) continue;
      if (name == kAccessAcl) records += PaxRecord("SCHILY.acl.access", AclToText(value));
      if (name == kDefaultAcl) records += PaxRecord("SCHILY.acl.default", AclToText(value));
      records += PaxRecord("SCHILY.xattr." + EscapeKey(name), value);
    }
    if (attributes.flags && !isImage_) records += PaxRecord("SCHILY.fflags", FlagsToText(attributes.flags));
    return records;
  }

  void PutHeader(TarHeader header, char type) {
    header.type = type;
    memcpy(header.magic, "ustar", sizeof header.magic);
    memcpy(header.version, "00", sizeof header.version);
    PutOctal(header.checksum, ChecksumOf(header));
    output.Put({reinterpret_cast<char*>(&header), kBlock});
  }

  bool isImage_;
  std::string as_;
  // Of the present directory, ending in a slash.
  std::string path_ = "./";
  std::map<InodeKey, std::string> firstNames_;
};

}  // namespace

void Pack(const Arguments& arguments) {
  Packer packer(arguments);
  if (arguments.Has("only")) packer.RunOn(arguments.Get("only"));
  else packer.Run();
  packer.output.End();
}
