// The one walk of a tree, for all that copies, packs, measures or deletes. Others may write to the tree meanwhile.
#pragma once

#include <tuple>

#include "directories.h"

// Anything but a directory.
struct Entry {
  Location location;
  int parent;
  Stat stat;
  // After `Open`: open for reading if it is a regular file, and O_PATH otherwise.
  Fd fd;

  // Gets hold of the entry, and updates `stat`. If the name has come to mean something of another type, this leaves the
  // visit, which the walk then repeats. So call it before doing anything that cannot be done twice.
  void Open();
  std::string ReadLink() const;
};

struct Directory {
  DirectoryId id;
  int fd;
  Stat stat;
};

// Tells the names of one inode from those of any other. With the time of birth, since numbers are reused.
using InodeKey = std::tuple<uint32_t, uint32_t, uint64_t, int64_t, uint32_t>;

inline InodeKey KeyOf(const Stat& stat) {
  return {stat.stx_dev_major, stat.stx_dev_minor, stat.stx_ino, stat.stx_btime.tv_sec, stat.stx_btime.tv_nsec};
}

class Walk {
 public:
  explicit Walk(Fd top) : source(directories, std::move(top)) {}
  virtual ~Walk() = default;
  void Run();
  // Visits only this name of the top directory, and does not enter that itself.
  void RunOn(const std::string& name);

 protected:
  // Returns whether to visit what is in it, and then to call `Leave`.
  virtual bool Enter(const Directory&) { return true; }
  virtual void Visit(Entry&) {}
  virtual void Leave(DirectoryId) {}
  virtual void MeetMount() { throw Failure{0, "mount"}; }

  Directories directories;
  Cursor source;

 private:
  struct Frame {
    DirectoryId id;
    // The next is last.
    std::vector<std::string> names;
  };
  void Continue(bool withTop);
  void Step(const Location& location);
  void Descend(DirectoryId id, int fd);
  std::vector<Frame> stack_;
};
