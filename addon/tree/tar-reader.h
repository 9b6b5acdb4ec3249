// Reads tar from standard input: v7, ustar, pax and GNU's own, with the extensions of GNU tar, star and libarchive.
#pragma once

#include <optional>

#include "tar-fields.h"

struct Member {
  std::string path;
  // Of a symlink or a hard link.
  std::string target;
  bool isHardLink = false;
  Attributes attributes;
  uint64_t size = 0;
  // Where in the file the stored bytes belong.
  std::vector<Range> ranges;
};

class TarReader {
 public:
  // Without `stopsAtEndMarker` it reads to the end of the input, so that archives which were joined are read whole.
  explicit TarReader(bool stopsAtEndMarker) : stopsAtEndMarker_(stopsAtEndMarker) {}

  std::optional<Member> Next();
  // For the member that `Next` has just given.
  void WriteContent(const Member& member, int fd);
  bool sawEndMarker() const { return sawEndMarker_; }

 private:
  std::string_view Take(uint64_t most);
  std::string Read(uint64_t length);
  bool ReadHeader(TarHeader& header);
  std::string ReadExtension(const TarHeader& header);
  std::vector<Range> ReadGnuMap(const TarHeader& header);
  std::vector<Range> ReadLeadingMap();
  void Locate(Member& member, const TarHeader& header, const PaxRecords& records);

  bool stopsAtEndMarker_;
  bool sawHeader_ = false, sawEndMarker_ = false;
  PaxRecords global_;
  // Of the present member's stored bytes, and the padding after them.
  uint64_t unread_ = 0, padding_ = 0;
  std::string_view buffered_;
};
