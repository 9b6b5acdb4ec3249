// Copies of a filesystem's image. The paths are the image and the copy, and --mounted is where the filesystem is.
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/statfs.h>

#include <chrono>
#include <future>

#include "attributes.h"
#include "commands.h"
#include "directories.h"
#include "extents.h"
#include "report.h"

namespace {

// Writes to the image wait for one such piece at a time.
constexpr uint64_t kPiece = 16 << 20;
constexpr int kPasses = 5;
constexpr size_t kFewChanges = 500;
constexpr uint64_t kSample = 128 << 20;

struct Images {
  Images(const Arguments& arguments, int flags)
      : from(Check(open(arguments.paths.at(0).c_str(), O_RDONLY | O_NOFOLLOW | (arguments.Has("direct") ? O_DIRECT : 0)),
                   "open")),
        to(Check(open(arguments.paths.at(1).c_str(), O_WRONLY | O_NOFOLLOW | flags, 0600), "create")) {
    Check(StatAt(from, "", stat), "stat");
    // btrfs reflinks only between files that agree on checksums.
    unsigned noCow = FlagsOf(from) & FS_NOCOW_FL;
    ChangeFlags(to, noCow, FS_NOCOW_FL & ~noCow);
  }
  Fd from, to;
  Stat stat;
};

bool IsOnXfs(int fd) {
  struct statfs filesystem;
  return fstatfs(fd, &filesystem) == 0 && filesystem.f_type == XFS_SUPER_MAGIC;
}

int Share(const Images& images, Range range) {
  file_clone_range request{images.from, range.start, range.length, range.start};
  return ioctl(images.to, FICLONERANGE, &request);
}

// Those that have been written. Reserved ones read as zeros, like holes, and xfs does not share them.
std::vector<Extent> WrittenExtents(int fd, uint64_t size) {
  std::vector<Extent> extents;
  bool isKnown = ReadExtents(fd, size, [&](const Extent& extent) {
    if (!(extent.flags & FIEMAP_EXTENT_UNWRITTEN)) extents.push_back(extent);
    return true;
  });
  if (!isKnown) throw Failure{ENOTSUP, "map"};
  return extents;
}

// Reflinks whatever the copy does not share with the image yet, and returns how many ranges that was.
// A reflink of a whole file keeps its writers waiting for each of its extents, and a database makes very many.
size_t CatchUp(const Images& images) {
  auto reading = std::async(WrittenExtents, int(images.to), images.stat.stx_size);
  std::vector<Extent> wanted = WrittenExtents(images.from, images.stat.stx_size), present = reading.get();
  std::vector<Range> inImage, inCopy, same;
  for (auto& extent : wanted) Append(inImage, extent.range);
  for (auto& extent : present) Append(inCopy, extent.range);
  for (auto one = wanted.begin(), other = present.begin(); one != wanted.end() && other != present.end();) {
    uint64_t start = std::max(one->range.start, other->range.start);
    uint64_t end = std::min(EndOf(one->range), EndOf(other->range));
    bool isPlaced = !((one->flags | other->flags) & FIEMAP_EXTENT_UNKNOWN);
    bool isSame = isPlaced && one->physical - one->range.start == other->physical - other->range.start;
    if (start < end && isSame) Append(same, {start, end - start});
    (end == EndOf(one->range) ? one : other)++;
  }
  size_t count = 0;
  for (auto& ranges : {Subtract(inImage, same), Subtract(inCopy, inImage)}) {
    for (Range range : ranges) {
      for (uint64_t at = range.start; at < EndOf(range); at += kPiece, count++) {
        Check(Share(images, {at, std::min(kPiece, EndOf(range) - at)}), "reflink");
      }
      CountBytes(range.length);
    }
  }
  return count;
}

// What has been written, less what the filesystem has freed since.
std::vector<Range> UsedRanges(const Images& images, const Arguments& arguments) {
  std::vector<Range> free;
  auto take = [&](Range range) { return Append(free, range), true; };
  if (arguments.Has("mounted")) ReadFreeSpace(OpenTop(arguments.Get("mounted")), take);
  return Subtract(DataRanges(images.from, images.stat), free);
}

void CopyRange(const Images& images, Range range) {
  auto write = [&](std::string_view piece, uint64_t at) { WriteAt(images.to, piece, at); };
  if (ReadRange(images.from, range, write) < range.length) throw Failure{EIO, "read"};
}

// Answers how long the copy would take, by a trial on its last part, and leaves the copy empty.
void Estimate(const Images& images, const Arguments& arguments) {
  using Clock = std::chrono::steady_clock;
  std::vector<Range> ranges = UsedRanges(images, arguments);
  auto start = Clock::now();
  auto elapsedMs = [&] { return std::chrono::duration<double, std::milli>(Clock::now() - start).count(); };
  uint64_t bytes = LengthOf(ranges), tried = 0;
  while (!ranges.empty() && tried < kSample && elapsedMs() < 1000) {
    Range& last = ranges.back();
    uint64_t length = std::min(last.length, kPiece);
    last.length -= length;
    CopyRange(images, {EndOf(last), length});
    tried += length;
    if (last.length == 0) ranges.pop_back();
  }
  Answer("bytes", bytes);
  Answer("ms", tried == 0 ? 0 : elapsedMs() * bytes / tried);
  Check(ftruncate(images.to, 0), "write");
}

}  // namespace

void CopyFile(const Arguments& arguments) {
  Images images(arguments, O_CREAT | O_EXCL);
  if (!Reflink(images.from, images.stat, images.to)) CopyContent(images.from, images.stat, images.to);
  images.to.Close();
}

void PrepareImage(const Arguments& arguments) {
  Images images(arguments, O_CREAT | O_EXCL);
  bool shares = Share(images, {0, images.stat.stx_blksize}) == 0;
  Check(ftruncate(images.to, 0), "write");
  Answer("shares", shares);
  if (!shares && arguments.Has("estimate")) Estimate(images, arguments);
  if (!shares || !IsOnXfs(images.to)) return;
  Check(ftruncate(images.to, images.stat.stx_size), "write");
  // Each pass has only what was written during the last, so little is left for the freeze to flush and to reflink.
  for (int pass = 1; CatchUp(images) > kFewChanges && pass < kPasses; pass++) {
    if (arguments.Has("mounted")) Check(syncfs(OpenTop(arguments.Get("mounted"))), "write");
  }
}

void CaptureImage(const Arguments& arguments) {
  Images images(arguments, 0);
  if (Check(lseek(images.to, 0, SEEK_END), "stat") > 0) {
    Check(ftruncate(images.to, images.stat.stx_size), "write");
    CatchUp(images);
  } else if (!Reflink(images.from, images.stat, images.to)) {
    for (Range range : UsedRanges(images, arguments)) CopyRange(images, range);
    Check(ftruncate(images.to, images.stat.stx_size), "write");
  }
  images.to.Close();
}

// For each path, the bytes that it shares with no other file, for as long as --ms allows.
void MeasureUnshared(const Arguments& arguments) {
  auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(std::stoul(arguments.Get("ms")));
  for (size_t at = 0; at < arguments.paths.size(); at++) {
    Fd fd(open(arguments.paths[at].c_str(), O_RDONLY | O_NOFOLLOW));
    Stat stat;
    if (fd < 0 || StatAt(fd, "", stat) < 0) continue;
    uint64_t bytes = 0;
    bool isLate = false;
    bool isKnown = ReadExtents(fd, stat.stx_size, [&](const Extent& extent) {
      if (!(extent.flags & FIEMAP_EXTENT_SHARED)) bytes += extent.range.length;
      return !(isLate = std::chrono::steady_clock::now() > end);
    });
    if (isLate) return;
    Answer(std::to_string(at), isKnown ? bytes : stat.stx_blocks * 512);
  }
}
