#include "content.h"

#include <linux/fs.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <set>

#include "report.h"

namespace {

constexpr uint64_t kSmall = 64 << 10;

}  // namespace

// All are listed before any is read, since read-ahead makes reserved but unwritten space look like data.
std::vector<Range> DataRanges(int fd, const Stat& stat) {
  off_t size = stat.stx_size;
  if (size == 0) return {};
  std::vector<Range> whole{{0, stat.stx_size}}, ranges;
  if (stat.stx_size <= kSmall && stat.stx_blocks * 512 >= stat.stx_size) return whole;
  for (off_t end = 0; end < size;) {
    off_t start = lseek(fd, end, SEEK_DATA);
    if (start >= 0) end = lseek(fd, start, SEEK_HOLE);
    if (start < 0 || end < 0) {
      if (errno == ENXIO) break;
      if (ErrnoIs(EINVAL, ENOTSUP, ENOSYS, ESPIPE)) return whole;
      throw Failure{errno, "read"};
    }
    if (end <= start) return whole;
    if (start < size) ranges.push_back({uint64_t(start), uint64_t(std::min(end, size) - start)});
  }
  return ranges;
}

uint64_t ReadRange(int fd, Range range, const std::function<void(std::string_view, uint64_t)>& take) {
  static char buffer[256 << 10];
  uint64_t done = 0;
  while (done < range.length) {
    uint64_t at = range.start + done;
    ssize_t length = Check(pread(fd, buffer, std::min<uint64_t>(sizeof buffer, range.length - done), at), "read");
    if (length == 0) break;
    take({buffer, size_t(length)}, at);
    done += length;
    CountBytes(length);
  }
  return done;
}

void WriteAt(int fd, std::string_view bytes, uint64_t at) {
  for (size_t done = 0; done < bytes.size();) {
    done += Check(pwrite(fd, bytes.data() + done, bytes.size() - done, at + done), "write");
  }
}

bool Reflink(int from, const Stat& stat, int to) {
  static std::set<std::pair<uint32_t, uint32_t>> unable;
  std::pair device{stat.stx_dev_major, stat.stx_dev_minor};
  if (stat.stx_size == 0 || unable.count(device)) return false;
  if (ioctl(to, FICLONE, from) == 0) {
    CountBytes(stat.stx_size);
    return true;
  }
  if (ErrnoIs(ENOTSUP, EXDEV, ENOTTY, ENOSYS)) unable.insert(device);
  // It may have got part of the way.
  else Check(ftruncate(to, 0), "write");
  return false;
}

void CopyContent(int from, const Stat& stat, int to) {
  uint64_t end = 0;
  for (Range range : DataRanges(from, stat)) {
    uint64_t length = ReadRange(from, range, [&](std::string_view piece, uint64_t at) { WriteAt(to, piece, at); });
    end = range.start + length;
    if (length < range.length) return;
  }
  if (end < stat.stx_size) Check(ftruncate(to, stat.stx_size), "write");
}
