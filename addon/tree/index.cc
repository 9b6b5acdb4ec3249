// The file is kMagic, the number of directories below the top, their locations in the order of their IDs, and then a
// State and a location for each file. A location is a directory's ID, the name's length and the name. Numbers have
// the byte order of the host.
#include "index.h"

#include <algorithm>
#include <cstring>
#include <fstream>
#include <iterator>

#include "content.h"

namespace {

constexpr std::string_view kMagic = "tsvol index 1\n";

// Half of what ext4 and btrfs allow, so that the names of this snapshot's copy always fit.
constexpr uint64_t kMostLinks = 32000;

struct State {
  uint64_t inode, size;
  int64_t modified, changed;
  uint32_t modifiedNs, changedNs;
};

State StateOf(const Stat& stat) {
  auto &modified = stat.stx_mtime, &changed = stat.stx_ctime;
  return {stat.stx_ino, stat.stx_size, modified.tv_sec, changed.tv_sec, modified.tv_nsec, changed.tv_nsec};
}

template <typename T>
void Put(std::string& bytes, const T& value) {
  bytes.append(reinterpret_cast<const char*>(&value), sizeof value);
}

void PutLocation(std::string& bytes, const Location& location) {
  Put(bytes, location.directory);
  Put(bytes, uint16_t(location.name.size()));
  bytes += location.name;
}

template <typename T>
bool Take(const std::string& bytes, size_t& at, T& value) {
  if (bytes.size() - at < sizeof value) return false;
  memcpy(&value, bytes.data() + std::exchange(at, at + sizeof value), sizeof value);
  return true;
}

bool TakeLocation(const std::string& bytes, size_t& at, const Directories& known, Location& location) {
  uint16_t length;
  if (!Take(bytes, at, location.directory) || !Take(bytes, at, length) || bytes.size() - at < length) return false;
  location.name.assign(bytes, std::exchange(at, at + length), length);
  return location.directory < known.size() && location.name.find('/') == std::string::npos;
}

}  // namespace

void IndexWriter::Add(const Stat& original, const Location& location) {
  Put(files_, StateOf(original));
  PutLocation(files_, location);
}

void IndexWriter::Save(const Directories& directories, const std::string& path) const {
  std::string start(kMagic);
  Put(start, DirectoryId(directories.size() - 1));
  for (DirectoryId id = 1; id < directories.size(); id++) PutLocation(start, directories.LocationOf(id));
  Fd fd(Check(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL, 0600), "create"));
  WriteAt(fd, start, 0);
  WriteAt(fd, files_, start.size());
}

PreviousSnapshot::PreviousSnapshot(const std::string& tree, const std::string& index) {
  // A tree that has become a layer is a symlink. Its files must gain no links, since overlays show their count.
  Fd top(open(tree.c_str(), O_RDONLY | O_DIRECTORY | O_NOFOLLOW));
  if (top < 0) return;
  std::ifstream file(index, std::ios::binary);
  bytes_.assign(std::istreambuf_iterator<char>(file), {});
  if (!Parse()) files_.clear();
  std::sort(files_.begin(), files_.end());
  cursor_.emplace(directories_, std::move(top));
}

bool PreviousSnapshot::Parse() {
  size_t at = kMagic.size();
  DirectoryId count;
  Location location;
  if (!StartsWith(bytes_, kMagic) || !Take(bytes_, at, count)) return false;
  while (count-- > 0) {
    if (!TakeLocation(bytes_, at, directories_, location)) return false;
    directories_.Add(location);
  }
  while (at < bytes_.size()) {
    State state;
    size_t start = at;
    if (!Take(bytes_, at, state) || !TakeLocation(bytes_, at, directories_, location)) return false;
    files_.emplace_back(state.inode, start);
  }
  return true;
}

bool PreviousSnapshot::Link(const Stat& original, int directory, const std::string& name) {
  State state = StateOf(original);
  auto isBefore = [](auto& file, uint64_t inode) { return file.first < inode; };
  auto file = std::lower_bound(files_.begin(), files_.end(), state.inode, isBefore);
  for (; file != files_.end() && file->first == state.inode; file++) {
    if (file->second == 0 || memcmp(bytes_.data() + file->second, &state, sizeof state) != 0) continue;
    // Used once: two files in the same state, as in two btrfs subvolumes, must not become one.
    return LinkRecord(std::exchange(file->second, 0) + sizeof state, original, directory, name);
  }
  return false;
}

bool PreviousSnapshot::LinkRecord(size_t at, const Stat& original, int directory, const std::string& name) {
  Location location;
  TakeLocation(bytes_, at, directories_, location);
  int parent = cursor_->Open(location.directory);
  if (parent < 0) return false;
  if (original.stx_nlink > 1) {
    Stat copy;
    if (StatAt(parent, location.name.c_str(), copy) < 0) return false;
    if (uint64_t(copy.stx_nlink) + original.stx_nlink > kMostLinks) return false;
  }
  // It fails for an immutable file, at the limit on links, and if that snapshot is being deleted.
  return linkat(parent, location.name.c_str(), directory, name.c_str(), 0) == 0;
}
