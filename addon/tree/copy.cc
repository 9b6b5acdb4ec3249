#include <linux/magic.h>
#include <sys/statfs.h>

#include <list>

#include "commands.h"
#include "content.h"
#include "index.h"
#include "report.h"
#include "subvolume.h"
#include "walk.h"
#include "writer.h"

namespace {

bool operator==(const statx_timestamp& one, const statx_timestamp& other) {
  return one.tv_sec == other.tv_sec && one.tv_nsec == other.tv_nsec;
}

class Copy : public Walk {
 public:
  explicit Copy(const Arguments& arguments)
      : Walk(OpenTop(arguments.paths.at(0))), writer(directories, arguments.paths.at(1), arguments.Has("foreign")) {}

  void Run() {
    Walk::Run();
    writer.Finish();
  }

 protected:
  bool Enter(const Directory& directory) override {
    if (IsPlaceholder(directory))
      Note("subvolume", [&] { return directories.PathOf(directories.LocationOf(directory.id)); });
    entered.push_back(ReadAttributes(directory.fd, directory.stat));
    writer.MakeDirectory(directory.id, entered.back().flags);
    return true;
  }

  void Leave(DirectoryId id) override {
    writer.FinishDirectory(id, entered.back());
    entered.pop_back();
  }

  void Visit(Entry& entry) override {
    auto first = entry.stat.stx_nlink > 1 ? firstNames_.find(KeyOf(entry.stat)) : firstNames_.end();
    if (first != firstNames_.end()) {
      if (!writer.Link(first->second, entry.location)) first->second = entry.location;
      return;
    }
    Make(entry);
    if (entry.stat.stx_nlink > 1) firstNames_[KeyOf(entry.stat)] = entry.location;
  }

  virtual void Make(Entry& entry) {
    entry.Open();
    Attributes attributes = ReadAttributes(entry.fd, entry.stat);
    if (S_ISREG(attributes.mode)) writer.MakeFile(entry.location, attributes, [&](int fd) { Fill(entry, fd); });
    else writer.MakeSpecial(entry.location, attributes, S_ISLNK(attributes.mode) ? entry.ReadLink() : "");
  }

  virtual void Fill(const Entry& entry, int fd) {
    if (!Reflink(entry.fd, entry.stat, fd)) CopyContent(entry.fd, entry.stat, fd);
  }

  Writer writer;
  // Of the directories from the top down to the present one.
  std::vector<Attributes> entered;

 private:
  std::map<InodeKey, Location> firstNames_;
};

// A copy that shares what it can with the previous snapshot, and with the layers if the source is an overlay.
class SnapshotCopy : public Copy {
 public:
  explicit SnapshotCopy(const Arguments& arguments)
      : Copy(arguments),
        previous_(arguments.Get("previous-tree"), arguments.Get("previous-index")),
        settledMs_(std::stoll(arguments.Get("settled-ms"))) {
    struct statfs target;
    Check(fstatfs(writer.Open(kTop), &target), "statfs");
    if (target.f_type == EXT4_SUPER_MAGIC) return;
    auto [layer, end] = arguments.options.equal_range("layer");
    for (; layer != end; layer++) layers_.emplace_back(directories, OpenTop(layer->second));
  }

  void SaveIndex(const std::string& path) const { index_.Save(directories, path); }

 private:
  void Make(Entry& entry) override {
    size_t notes = NoteCount();
    bool isFile = S_ISREG(entry.stat.stx_mode);
    if (!isFile || !previous_.Link(entry.stat, writer.Open(entry.location.directory), entry.location.name))
      Copy::Make(entry);
    // A file that changed within the last tick of the clock could change again and keep its times.
    int64_t changedMs = entry.stat.stx_ctime.tv_sec * 1000 + entry.stat.stx_ctime.tv_nsec / 1000000;
    if (isFile && changedMs < settledMs_ && NoteCount() == notes) index_.Add(entry.stat, entry.location);
  }

  // A file of an overlay cannot be reflinked, but the same file in its layer can.
  void Fill(const Entry& entry, int fd) override {
    for (Cursor& layer : layers_) {
      int parent = layer.Open(entry.location.directory);
      Fd held = parent < 0 ? Fd() : OpenName(parent, entry.location.name, O_PATH);
      Stat real;
      if (held < 0 || StatAt(held, "", real) < 0 || !IsSameFile(real, entry.stat, &layer == &layers_.front())) continue;
      if (Reflink(Reopen(held), real, fd)) return;
    }
    Copy::Fill(entry, fd);
  }

  // A file in the upper layer shows the inode number of the one that it was copied up from.
  static bool IsSameFile(const Stat& real, const Stat& shown, bool isUpper) {
    return S_ISREG(real.stx_mode) && real.stx_size == shown.stx_size && real.stx_ctime == shown.stx_ctime &&
           real.stx_mtime == shown.stx_mtime && real.stx_btime == shown.stx_btime &&
           (isUpper || real.stx_ino == shown.stx_ino);
  }

  PreviousSnapshot previous_;
  IndexWriter index_;
  int64_t settledMs_;
  std::list<Cursor> layers_;
};

// The top directory of an overlay's base, and on request each file that has several names, with the way to it.
class UpperCopy : public Copy {
 public:
  explicit UpperCopy(const Arguments& arguments) : Copy(arguments), withLinked_(arguments.Has("linked")) {}

 private:
  bool Enter(const Directory& directory) override {
    entered.push_back(AsUpper(ReadAttributes(directory.fd, directory.stat)));
    way_.push_back(directory.id);
    if (!withLinked_) Leave(kTop);
    return withLinked_;
  }

  void Visit(Entry& entry) override {
    if (entry.stat.stx_nlink == 1) return;
    for (; made_ < way_.size(); made_++) writer.MakeDirectory(way_[made_], 0);
    Copy::Visit(entry);
  }

  void Leave(DirectoryId) override {
    if (made_ == way_.size()) writer.FinishDirectory(way_[--made_], entered.back());
    entered.pop_back();
    way_.pop_back();
  }

  // overlayfs could copy nothing up into a locked directory. Since Linux 5.15 it keeps those flags in an xattr.
  static Attributes AsUpper(Attributes attributes) {
    for (auto xattr = attributes.xattrs.begin(); xattr != attributes.xattrs.end();) {
      xattr = StartsWith(xattr->first, "trusted.overlay.") ? attributes.xattrs.erase(xattr) : std::next(xattr);
    }
    std::string locks =
        std::string(attributes.flags & FS_APPEND_FL ? "a" : "") + (attributes.flags & FS_IMMUTABLE_FL ? "i" : "");
    if (!locks.empty()) attributes.xattrs["trusted.overlay.protattr"] = locks;
    attributes.flags &= ~kLockingFlags;
    return attributes;
  }

  bool withLinked_;
  std::vector<DirectoryId> way_;
  // How many directories of `way_` exist in the copy. The top does.
  size_t made_ = 1;
};

}  // namespace

void CopyTree(const Arguments& arguments) {
  if (!arguments.Has("index")) return Copy(arguments).Run();
  SnapshotCopy copy(arguments);
  copy.Run();
  copy.SaveIndex(arguments.Get("index"));
}

void StartUpper(const Arguments& arguments) { UpperCopy(arguments).Run(); }
