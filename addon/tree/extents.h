// Where files and free space lie on a disk.
#pragma once

#include <vector>

#include "content.h"

struct Extent {
  Range range;
  uint64_t physical;
  // FIEMAP_EXTENT_*
  uint32_t flags;
};

// Passes on a file's extents before `end`, until `take` says to stop. Returns false if the filesystem does not tell.
bool ReadExtents(int fd, uint64_t end, const std::function<bool(const Extent&)>& take);

// The same for the free space of the mounted ext4 or xfs that `fd` is on, as ranges of its device.
bool ReadFreeSpace(int fd, const std::function<bool(Range)>& take);

// In these, a list of ranges is in order and has no overlaps.
void Append(std::vector<Range>& ranges, Range next);
std::vector<Range> Subtract(const std::vector<Range>& ranges, const std::vector<Range>& others);
uint64_t LengthOf(const std::vector<Range>& ranges);

inline uint64_t EndOf(Range range) { return range.start + range.length; }
