#include "extents.h"

#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/fsmap.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <climits>

namespace {

constexpr unsigned kBatch = 4096;

bool IsUnsupported() { return ErrnoIs(ENOTSUP, ENOTTY, ENOSYS); }

}  // namespace

bool ReadExtents(int fd, uint64_t end, const std::function<bool(const Extent&)>& take) {
  std::vector<uint64_t> room((sizeof(fiemap) + kBatch * sizeof(fiemap_extent)) / sizeof(uint64_t));
  auto map = reinterpret_cast<fiemap*>(room.data());
  for (uint64_t at = 0; at < end;) {
    map->fm_start = at;
    map->fm_length = end - at;
    map->fm_flags = FIEMAP_FLAG_SYNC;
    map->fm_extent_count = kBatch;
    if (ioctl(fd, FS_IOC_FIEMAP, map) < 0) return IsUnsupported() ? false : throw Failure{errno, "map"};
    if (map->fm_mapped_extents == 0) break;
    for (unsigned index = 0; index < map->fm_mapped_extents; index++) {
      const fiemap_extent& found = map->fm_extents[index];
      uint64_t start = std::max<uint64_t>(found.fe_logical, at);
      at = std::min<uint64_t>(found.fe_logical + found.fe_length, end);
      uint64_t physical = found.fe_physical + (start - found.fe_logical);
      if (at > start && !take({{start, at - start}, physical, found.fe_flags})) return true;
    }
  }
  return true;
}

bool ReadFreeSpace(int fd, const std::function<bool(Range)>& take) {
  std::vector<uint64_t> room(fsmap_sizeof(kBatch) / sizeof(uint64_t));
  auto head = reinterpret_cast<fsmap_head*>(room.data());
  head->fmh_count = kBatch;
  fsmap& last = head->fmh_keys[1];
  last.fmr_device = last.fmr_flags = UINT_MAX;
  last.fmr_physical = last.fmr_owner = last.fmr_offset = ULLONG_MAX;
  for (uint64_t reached = 0;; fsmap_advance(head)) {
    if (ioctl(fd, FS_IOC_GETFSMAP, head) < 0) return IsUnsupported() ? false : throw Failure{errno, "map"};
    if (head->fmh_entries == 0) return true;
    for (unsigned index = 0; index < head->fmh_entries; index++) {
      const fsmap& found = head->fmh_recs[index];
      bool isFree = (found.fmr_flags & FMR_OF_SPECIAL_OWNER) && found.fmr_owner == FMR_OWN_FREE;
      uint64_t start = std::max<uint64_t>(found.fmr_physical, reached), end = found.fmr_physical + found.fmr_length;
      if (isFree && end > start && !take({start, (reached = end) - start})) return true;
      if (found.fmr_flags & FMR_OF_LAST) return true;
    }
  }
}

void Append(std::vector<Range>& ranges, Range next) {
  if (!ranges.empty() && EndOf(ranges.back()) == next.start) ranges.back().length += next.length;
  else ranges.push_back(next);
}

std::vector<Range> Subtract(const std::vector<Range>& ranges, const std::vector<Range>& others) {
  std::vector<Range> rest;
  auto other = others.begin();
  for (Range range : ranges) {
    for (uint64_t at = range.start; at < EndOf(range);) {
      while (other != others.end() && EndOf(*other) <= at) other++;
      uint64_t until = other == others.end() ? EndOf(range) : std::min(other->start, EndOf(range));
      if (until > at) Append(rest, {at, until - at});
      at = until == EndOf(range) ? until : EndOf(*other);
    }
  }
  return rest;
}

uint64_t LengthOf(const std::vector<Range>& ranges) {
  uint64_t length = 0;
  for (Range range : ranges) length += range.length;
  return length;
}
