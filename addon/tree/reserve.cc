// Reserves the parts of a sparse file that the xfs in it uses, or will use next.
// The paths are the file, and where that xfs is mounted.
#include <linux/fs.h>
#include <sys/ioctl.h>

#include <climits>

#include "commands.h"
#include "directories.h"
#include "extents.h"
#include "report.h"

void ReserveWrapper(const Arguments& arguments) {
  Fd file(Check(open(arguments.paths.at(0).c_str(), O_RDWR | O_NOFOLLOW), "open"));
  Fd mounted = OpenTop(arguments.paths.at(1));
  uint64_t size = Check(lseek(file, 0, SEEK_END), "stat");
  uint64_t lacking = std::stoull(arguments.Get("headroom")), unit = std::stoull(arguments.Get("unit"));
  bool isThorough = arguments.Has("thorough");
  // Freed blocks count as such once the log has them.
  if (isThorough) Check(syncfs(mounted), "write");

  // xfs gives a file the free blocks nearest to its inode, which is at the start. So the headroom is the first of them.
  uint64_t border = 0;
  std::vector<Range> beyond;
  ReadFreeSpace(mounted, [&](Range free) {
    uint64_t taken = free.length < unit ? 0 : std::min(free.length, lacking);
    if (taken > 0) border = free.start + taken;
    lacking -= taken;
    if (lacking == 0 && taken < free.length) Append(beyond, {free.start + taken, free.length - taken});
    return lacking > 0 || isThorough;
  });
  if (isThorough) {
    fstrim_range range{border, ULLONG_MAX - border, unit};
    if (ioctl(mounted, FITRIM, &range) < 0 && !ErrnoIs(ENOTSUP, EINVAL)) throw Failure{errno, "trim"};
  }

  uint64_t end = arguments.Has("sparse") ? 0 : isThorough ? size : border;
  std::vector<Range> reserved;
  ReadExtents(file, end, [&](const Extent& extent) { return Append(reserved, extent.range), true; });
  for (Range hole : Subtract(Subtract({{0, end}}, beyond), reserved)) {
    if (fallocate(file, 0, hole.start, hole.length) == 0) continue;
    if (!ErrnoIs(ENOSPC, EDQUOT)) throw Failure{errno, "reserve"};
    lacking += hole.length;
  }
  Answer("lacking", lacking);
}
