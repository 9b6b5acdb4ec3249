#include "tar-reader.h"

#include <cstring>

#include "report.h"

namespace {

constexpr uint64_t kLongestExtension = 64 << 20;

// In a header of GNU's own format: the first pieces of a sparse file, whether more follow, and its true size.
constexpr size_t kGnuMapAt = 386, kGnuMoreAt = 482, kGnuSizeAt = 483, kGnuNumber = 12;
constexpr size_t kPiecesInHeader = 4, kPiecesInBlock = 21;

const std::string* Find(const PaxRecords& records, std::initializer_list<const char*> keys) {
  for (const char* key : keys) {
    auto found = records.find(key);
    if (found != records.end() && !found->second.empty()) return &found->second;
  }
  return nullptr;
}

uint64_t NonNegative(int64_t number) {
  if (number < 0) Damaged();
  return number;
}

bool HasItsChecksum(const TarHeader& header) {
  std::string digits = TextIn(header.checksum);
  if (digits.find_first_not_of(" 01234567") != std::string::npos) return false;
  int64_t sum = NumberIn(header.checksum);
  return sum == ChecksumOf(header) || sum == ChecksumOf(header, true);
}

std::string PathIn(const TarHeader& header) {
  bool hasPrefix = memcmp(header.magic, "ustar", sizeof header.magic) == 0 && header.prefix[0] != '\0';
  return (hasPrefix ? TextIn(header.prefix) + "/" : "") + TextIn(header.name);
}

mode_t TypeOf(char type, const std::string& path) {
  switch (type) {
    case '2':
      return S_IFLNK;
    case '3':
      return S_IFCHR;
    case '4':
      return S_IFBLK;
    case '5':
    case 'D':
      return S_IFDIR;
    case '6':
      return S_IFIFO;
    // Before there was a type for directories, their names ended in a slash.
    case '0':
    case '\0':
    case '7':
      return !path.empty() && path.back() == '/' ? S_IFDIR : S_IFREG;
    case '1':
    case 'S':
      return S_IFREG;
    default:
      throw Failure{0, "member-type", path};
  }
}

}  // namespace

// Some of the next bytes, or none at the end of the input.
std::string_view TarReader::Take(uint64_t most) {
  static char buffer[256 << 10];
  if (buffered_.empty()) buffered_ = {buffer, size_t(Check(read(STDIN_FILENO, buffer, sizeof buffer), "receive"))};
  std::string_view piece = buffered_.substr(0, most);
  buffered_.remove_prefix(piece.size());
  return piece;
}

std::string TarReader::Read(uint64_t length) {
  std::string bytes;
  while (bytes.size() < length) {
    std::string_view piece = Take(length - bytes.size());
    if (piece.empty()) throw Failure{0, "truncated"};
    bytes += piece;
  }
  return bytes;
}

// Returns false at the end.
bool TarReader::ReadHeader(TarHeader& header) {
  for (;;) {
    std::string block;
    for (std::string_view piece; block.size() < kBlock && !(piece = Take(kBlock - block.size())).empty();)
      block += piece;
    bool isZeros = block.find_first_not_of('\0') == std::string::npos;
    if (isZeros && block.size() < kBlock) return false;
    if (block.size() < kBlock) throw Failure{0, sawEndMarker_ ? "damaged" : sawHeader_ ? "truncated" : "not-tar"};
    sawEndMarker_ = isZeros;
    if (isZeros && stopsAtEndMarker_) {
      while (!Take(UINT64_MAX).empty()) continue;
      return false;
    }
    if (isZeros) continue;
    memcpy(&header, block.data(), kBlock);
    if (!HasItsChecksum(header)) throw Failure{0, sawHeader_ ? "damaged" : "not-tar"};
    return sawHeader_ = true;
  }
}

std::string TarReader::ReadExtension(const TarHeader& header) {
  uint64_t length = NonNegative(NumberIn(header.size));
  if (length > kLongestExtension) Damaged();
  return Read(length + PaddingAfter(length)).substr(0, length);
}

std::optional<Member> TarReader::Next() {
  for (; unread_ > 0; unread_ -= std::min(unread_, kLongestExtension)) Read(std::min(unread_, kLongestExtension));
  Read(std::exchange(padding_, 0));
  PaxRecords records;
  TarHeader header;
  for (;;) {
    if (!ReadHeader(header)) {
      if (!records.empty()) throw Failure{0, "truncated"};
      return std::nullopt;
    }
    if (header.type == 'x' || header.type == 'X') ParseRecords(ReadExtension(header), records);
    else if (header.type == 'g') ParseRecords(ReadExtension(header), global_);
    else if (header.type == 'L') records.emplace("path", ReadExtension(header).c_str());
    else if (header.type == 'K') records.emplace("linkpath", ReadExtension(header).c_str());
    // A label.
    else if (header.type == 'V') ReadExtension(header);
    else break;
  }
  records.insert(global_.begin(), global_.end());

  Member member;
  auto path = Find(records, {"GNU.sparse.name", "path"}), target = Find(records, {"linkpath"});
  member.path = path ? *path : PathIn(header);
  member.target = target ? *target : TextIn(header.target);
  if ((member.path + member.target).find('\0') != std::string::npos) Damaged();
  member.isHardLink = header.type == '1';
  member.attributes = AttributesIn(header, records, member.path);
  member.attributes.mode |= TypeOf(header.type, member.path);
  if (header.type < '1' || header.type > '6') Locate(member, header, records);
  return member;
}

// Finds the size of a member's content, and where its stored bytes go.
void TarReader::Locate(Member& member, const TarHeader& header, const PaxRecords& records) {
  auto stored = Find(records, {"size"}), real = Find(records, {"GNU.sparse.realsize", "GNU.sparse.size"});
  unread_ = stored ? Decimal(*stored) : NonNegative(NumberIn(header.size));
  padding_ = PaddingAfter(unread_);
  member.size = real ? Decimal(*real) : unread_;
  if (header.type == 'S') {
    member.size = NonNegative(NumberIn({reinterpret_cast<const char*>(&header) + kGnuSizeAt, kGnuNumber}));
    member.ranges = ReadGnuMap(header);
  } else if (auto major = Find(records, {"GNU.sparse.major"}); major && *major != "0") {
    if (*major != "1") throw Failure{0, "member-type", member.path};
    member.ranges = ReadLeadingMap();
  } else if (auto map = Find(records, {"GNU.sparse.map"})) {
    auto numbers = Split(*map, ",");
    for (size_t at = 0; at + 1 < numbers.size(); at += 2)
      member.ranges.push_back({Decimal(numbers[at]), Decimal(numbers[at + 1])});
  } else {
    member.ranges = {{0, unread_}};
  }
  uint64_t left = unread_;
  for (Range range : member.ranges) {
    if (range.length > left || range.start + range.length > member.size) Damaged();
    left -= range.length;
  }
  if (left > 0) Damaged();
}

std::vector<Range> TarReader::ReadGnuMap(const TarHeader& header) {
  std::vector<Range> ranges;
  auto take = [&](std::string_view pieces, size_t count) {
    for (size_t at = 0; at < count * 2 * kGnuNumber && pieces[at] != '\0'; at += 2 * kGnuNumber) {
      ranges.push_back({NonNegative(NumberIn(pieces.substr(at, kGnuNumber))),
                        NonNegative(NumberIn(pieces.substr(at + kGnuNumber, kGnuNumber)))});
    }
  };
  std::string block(reinterpret_cast<const char*>(&header), kBlock);
  take(std::string_view(block).substr(kGnuMapAt), kPiecesInHeader);
  for (bool more = block[kGnuMoreAt]; more; more = block[kPiecesInBlock * 2 * kGnuNumber])
    take(block = Read(kBlock), kPiecesInBlock);
  return ranges;
}

// Lines of decimal numbers before the data: how many pieces there are, then the start and length of each.
std::vector<Range> TarReader::ReadLeadingMap() {
  std::string text;
  auto next = [&] {
    size_t end;
    while ((end = text.find('\n')) == std::string::npos) {
      if (unread_ < kBlock || text.size() > kBlock) Damaged();
      text += Read(kBlock);
      unread_ -= kBlock;
    }
    uint64_t number = Decimal(text.substr(0, end));
    text.erase(0, end + 1);
    return number;
  };
  std::vector<Range> ranges;
  for (uint64_t count = next(); count > 0; count--) ranges.push_back({next(), next()});
  return ranges;
}

void TarReader::WriteContent(const Member& member, int fd) {
  uint64_t end = 0;
  for (Range range : member.ranges) {
    for (uint64_t done = 0; done < range.length;) {
      std::string_view piece = Take(range.length - done);
      if (piece.empty()) throw Failure{0, "truncated"};
      WriteAt(fd, piece, range.start + done);
      done += piece.size();
      unread_ -= piece.size();
      end = std::max(end, range.start + done);
    }
  }
  if (end < member.size) Check(ftruncate(fd, member.size), "write");
}
