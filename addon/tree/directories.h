// How this program gets anywhere in a tree: one name at a time, from the descriptor of the directory that has it.
// No step follows a symlink or enters a mount, so whatever a writer does meanwhile, nothing outside the tree is
// reached. Nor is there a limit on the length of a path.
#pragma once

#include <cstdint>
#include <vector>

#include "system.h"

using DirectoryId = uint32_t;
constexpr DirectoryId kTop = 0;

// A name in a directory. The top itself is the empty name in kTop.
struct Location {
  DirectoryId directory;
  std::string name;
  bool operator<(const Location& other) const {
    return directory != other.directory ? directory < other.directory : name < other.name;
  }
};

// The shape of a tree. A directory's ID is greater than its parent's.
class Directories {
 public:
  DirectoryId Add(const Location& location);
  const Location& LocationOf(DirectoryId id) const { return nodes_[id].location; }
  size_t DepthOf(DirectoryId id) const { return nodes_[id].depth; }
  size_t size() const { return nodes_.size(); }
  // For messages only.
  std::string PathOf(const Location& location) const;

 private:
  struct Node {
    Location location;
    size_t depth;
  };
  std::vector<Node> nodes_{{{kTop, ""}, 0}};
};

// Opens the directories of one tree that has a given shape, keeping the way to the last one open.
class Cursor {
 public:
  Cursor(const Directories& directories, Fd top);
  // The descriptor, which lasts until the next call, or -1 with errno.
  int Open(DirectoryId id);

 private:
  struct Level {
    DirectoryId id;
    Fd fd;
  };
  const Directories& directories_;
  std::vector<Level> chain_;
};

// Opens the top of a tree. The way to it is the caller's own, and so is trusted.
Fd OpenTop(const std::string& path);

// Opens the directory at `path` below the top of a tree. It follows a symlink only if that stays inside the tree.
// If the tree is a container's root, symlinks mean what they mean in there, and the way may lead into its mounts.
Fd OpenBelow(const std::string& top, const std::string& path, bool isRoot);

// Opens one name, with ELOOP for a symlink unless O_PATH is given, and EXDEV for a mount point. Needs Linux 5.6.
Fd OpenName(int directory, const std::string& name, int flags);

// Opens for reading the regular file that an O_PATH descriptor has. Opening its name could open a device instead.
Fd Reopen(int pathFd);

// A path for the calls that take no O_PATH descriptor. It leads to that very entry, even a symlink.
std::string ProcPath(int fd);

// Whether errno says that a name has gone, or has become something else.
inline bool HasVanished() { return ErrnoIs(ENOENT, ENOTDIR, ELOOP); }
