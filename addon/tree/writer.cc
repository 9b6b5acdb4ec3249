#include "writer.h"

#include <sys/xattr.h>

#include "content.h"
#include "report.h"
#include "walk.h"

Writer::Writer(const Directories& directories, const std::string& top, bool foreign)
    : directories_(directories), cursor_(directories, OpenTop(top)), linkCursor_(directories, OpenTop(top)) {
  if (foreign) return;
  for (auto acl : {kAccessAcl, kDefaultAcl}) fremovexattr(Open(kTop), acl);
  ChangeFlags(Open(kTop), 0, FS_NODUMP_FL | FS_NOATIME_FL | FS_SYNC_FL | FS_DIRSYNC_FL);
}

void Writer::MakeDirectory(DirectoryId id, unsigned flags) {
  const Location& location = directories_.LocationOf(id);
  if (id != kTop) Check(mkdirat(Open(location.directory), location.name.c_str(), 0700), "mkdir");
  if (flags & kEarlyDirectoryFlags) ChangeFlags(Open(id), flags & kEarlyDirectoryFlags, 0);
}

void Writer::FinishDirectory(DirectoryId id, const Attributes& attributes) {
  Apply(Open(id), directories_.LocationOf(id), attributes);
}

void Writer::MakeFile(const Location& location, const Attributes& attributes, const std::function<void(int)>& fill) {
  Fd fd(Check(openat(Open(location.directory), location.name.c_str(), O_WRONLY | O_CREAT | O_EXCL, 0600), "create"));
  if (attributes.flags & kEarlyFileFlags) ChangeFlags(fd, attributes.flags & kEarlyFileFlags, 0);
  fill(fd);
  Apply(fd, location, attributes);
  fd.Close();
}

void Writer::MakeSpecial(const Location& location, const Attributes& attributes, const std::string& target) {
  int parent = Open(location.directory);
  mode_t type = attributes.mode & S_IFMT;
  if (type == S_IFLNK) Check(symlinkat(target.c_str(), parent, location.name.c_str()), "symlink");
  else Check(mknodat(parent, location.name.c_str(), type | 0600, attributes.device), "mknod");
  Fd fd = OpenName(parent, location.name, O_PATH);
  Stat made;
  Check(StatAt(Check<int>(fd, "open"), "", made), "stat");
  if ((made.stx_mode & S_IFMT) != type) throw Failure{EEXIST, "create"};
  Apply(fd, location, attributes);
}

bool Writer::Link(const Location& from, const Location& to) {
  Entry first{from, Check(linkCursor_.Open(from.directory), "link"), {}, Fd()};
  if (linkat(first.parent, from.name.c_str(), Open(to.directory), to.name.c_str(), 0) == 0) return true;
  if (errno != EMLINK) throw Failure{errno, "link"};
  Note("links", PathOf(to));
  Check(StatAt(first.parent, from.name.c_str(), first.stat), "stat");
  first.Open();
  Attributes attributes = ReadAttributes(first.fd, first.stat);
  if (auto locked = locked_.find(from); locked != locked_.end()) attributes.flags |= locked->second;
  if (S_ISREG(attributes.mode)) MakeFile(to, attributes, [&](int fd) { CopyContent(first.fd, first.stat, fd); });
  else MakeSpecial(to, attributes, S_ISLNK(attributes.mode) ? first.ReadLink() : "");
  return false;
}

void Writer::Finish() {
  for (auto& [location, flags] : locked_) {
    Fd held = OpenName(Open(location.directory), location.name.empty() ? "." : location.name, O_PATH);
    Stat stat;
    Check(StatAt(Check<int>(held, "open"), "", stat), "stat");
    if (S_ISREG(stat.stx_mode) || S_ISDIR(stat.stx_mode)) AddFlags(Reopen(held), flags, PathOf(location));
  }
}

void Writer::Apply(int fd, const Location& location, const Attributes& attributes) {
  WriteAttributes(fd, attributes, PathOf(location));
  if (attributes.flags & kLockingFlags) locked_[location] = attributes.flags & kLockingFlags;
}
