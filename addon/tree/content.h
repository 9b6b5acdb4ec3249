// The bytes of a regular file.
#pragma once

#include <functional>
#include <vector>

#include "system.h"

struct Range {
  uint64_t start, length;
};

// The parts that are no holes. The kernel is asked, because some filesystems report no blocks for a file that has data.
std::vector<Range> DataRanges(int fd, const Stat& stat);

// Passes a range on in pieces, and returns how much of it there was: less if the file has shrunk meanwhile.
uint64_t ReadRange(int fd, Range range, const std::function<void(std::string_view piece, uint64_t at)>& take);

void WriteAt(int fd, std::string_view bytes, uint64_t at);

// Fills an empty file with a reflink, and returns whether it could.
bool Reflink(int from, const Stat& stat, int to);

// Fills an empty file with a copy that has the same holes.
void CopyContent(int from, const Stat& stat, int to);
