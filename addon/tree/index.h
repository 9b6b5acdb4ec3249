// The index of a snapshot: for each file of its tree, the state that the original had when it was copied.
// The next snapshot finds an unchanged file through it, wherever that has moved to, and links it in place of copying.
// It is only a cache. One that is missing or unreadable costs a full copy.
#pragma once

#include <optional>

#include "directories.h"

class IndexWriter {
 public:
  void Add(const Stat& original, const Location& location);
  void Save(const Directories& directories, const std::string& path) const;

 private:
  std::string files_;
};

class PreviousSnapshot {
 public:
  PreviousSnapshot(const std::string& tree, const std::string& index);
  // Gives the copy of this original a further name, and returns whether there was one that can be shared.
  bool Link(const Stat& original, int directory, const std::string& name);

 private:
  bool Parse();
  bool LinkRecord(size_t at, const Stat& original, int directory, const std::string& name);

  std::string bytes_;
  Directories directories_;
  std::optional<Cursor> cursor_;
  // Inode number and place in `bytes_`, sorted. The place becomes 0 once it is used.
  std::vector<std::pair<uint64_t, size_t>> files_;
};
