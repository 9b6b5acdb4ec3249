// Builds a tree, for a copy and for an archive alike. It never opens or replaces what is there already.
#pragma once

#include "attributes.h"
#include "directories.h"

class Writer {
 public:
  // Unless the top is `foreign`, it is stripped of what it has inherited, lest it pass that on.
  Writer(const Directories& directories, const std::string& top, bool foreign = false);

  int Open(DirectoryId id) { return Check(cursor_.Open(id), "open"); }
  void MakeDirectory(DirectoryId id, unsigned flags);
  // Once nothing more will be put in it.
  void FinishDirectory(DirectoryId id, const Attributes& attributes);
  void MakeFile(const Location& location, const Attributes& attributes, const std::function<void(int fd)>& fill);
  // A symlink, a device, a FIFO or a socket.
  void MakeSpecial(const Location& location, const Attributes& attributes, const std::string& target);
  // Returns false if the filesystem allows no more links to it, in which case `to` has become a copy.
  bool Link(const Location& from, const Location& to);
  // For an entry that has been deleted again.
  void Forget(const Location& location) { locked_.erase(location); }
  // Sets the immutable and append-only flags.
  void Finish();

 private:
  PathForNotes PathOf(const Location& location) const {
    return [this, &location] { return directories_.PathOf(location); };
  }
  void Apply(int fd, const Location& location, const Attributes& attributes);

  const Directories& directories_;
  Cursor cursor_, linkCursor_;
  std::map<Location, unsigned> locked_;
};
