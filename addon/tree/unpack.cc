// Fills an empty directory, or with --merge any, from the tar on standard input.
// No name or link in the archive can lead outside it.
#include <linux/limits.h>

#include <algorithm>
#include <set>

#include "commands.h"
#include "report.h"
#include "tar-reader.h"
#include "writer.h"

namespace {

using Names = std::vector<std::string>;

constexpr int kMostSymlinks = 40;

// As GNU tar counts them for --strip-components: "." is one, and a leading slash is none.
Names NamesIn(const std::string& path) {
  Names names = Split(path, "/");
  names.erase(std::remove(names.begin(), names.end(), ""), names.end());
  if (std::count(names.begin(), names.end(), "..") > 0) throw Failure{0, "outside"};
  return names;
}

class Unpacker {
 public:
  explicit Unpacker(const Arguments& arguments)
      : isImage_(arguments.Has("image")),
        isOwn_(arguments.Has("own")),
        merges_(arguments.Has("merge")),
        strip_(std::stoul(arguments.Get("strip", "0"))),
        reader_(isImage_),
        top_(arguments.OpenPart()),
        writer_(directories_, ProcPath(top_) + "/.", merges_) {}

  void Run() {
    std::string path;
    try {
      while (auto member = reader_.Next()) {
        path = member->path;
        Make(*member);
      }
      for (auto last = finished_.rbegin(); last != finished_.rend(); last++) Finish(last->first, last->second, path);
      writer_.Finish();
    } catch (Failure& failure) {
      if (failure.path.empty()) failure.path = path;
      throw;
    }
    Answer("endMarker", reader_.sawEndMarker());
    Answer("topEntry", finished_[kTop].has_value());
    if (!shared_ || finished_[kTop] || shared_->size() <= strip_) return;
    std::string directory;
    for (const std::string& name : *shared_) directory += name + "/";
    if (directory == "./") return;
    Answer("sharedDepth", shared_->size());
    Note("nested", [&] { return directory; });
  }

 private:
  void Make(Member& member) {
    Attributes& attributes = member.attributes;
    Filter(attributes);
    Names names = NamesIn(member.path);
    bool isDirectory = S_ISDIR(attributes.mode);
    if (isDirectory && names.size() < strip_) return;
    Location location = Resolve(Strip(names, isDirectory), true);
    NoteShared(names, isDirectory);
    if (isDirectory) {
      DirectoryId id = location.name.empty()  ? kTop
                       : ids_.count(location) ? ids_[location]
                                              : MakeDirectory(location, attributes.flags);
      finished_[id] = attributes;
      return;
    }
    if (location.name.empty()) Damaged();
    CountFile();
    if (member.isHardLink) return Link(member.target, location);
    Replacing(location, [&] {
      if (S_ISREG(attributes.mode))
        writer_.MakeFile(location, attributes, [&](int fd) { reader_.WriteContent(member, fd); });
      else writer_.MakeSpecial(location, attributes, member.target);
    });
  }

  void Filter(Attributes& attributes) const {
    if (isImage_ || isOwn_) attributes.flags = 0;
    if (isOwn_) {
      attributes.uid = geteuid();
      attributes.gid = getegid();
      attributes.mode &= ~(S_ISUID | S_ISGID);
      attributes.xattrs.clear();
    }
    for (auto xattr = attributes.xattrs.begin(); xattr != attributes.xattrs.end();) {
      auto& name = xattr->first;
      bool isDropped =
          StartsWith(name, "btrfs.") || StartsWith(name, "trusted.SGI_ACL_") || (isImage_ && IsHostXattr(name));
      xattr = isDropped ? attributes.xattrs.erase(xattr) : std::next(xattr);
    }
  }

  // Where tar would drop a file, or merge two directories, this refuses.
  Names Strip(const Names& names, bool isDirectory) {
    if (strip_ > 0 && names.size() < strip_ + !isDirectory) throw Failure{0, "strip-drops"};
    Names start(names.begin(), names.begin() + strip_), rest;
    if (!stripped_) stripped_ = start;
    if (start != *stripped_) throw Failure{0, "strip-merges"};
    std::remove_copy(names.begin() + strip_, names.end(), std::back_inserter(rest), ".");
    return rest;
  }

  // Keeps the longest run of directories that every member is in.
  void NoteShared(Names names, bool isDirectory) {
    if (!isDirectory && !names.empty()) names.pop_back();
    if (!shared_) shared_ = names;
    shared_->erase(std::mismatch(shared_->begin(), shared_->end(), names.begin(), names.end()).first, shared_->end());
  }

  Location Resolve(Names names, bool makesParents) {
    std::reverse(names.begin(), names.end());
    DirectoryId directory = kTop;
    for (int symlinks = 0; names.size() > 1;) {
      Location next{directory, names.back()};
      names.pop_back();
      if (next.name == ".") continue;
      if (auto known = ids_.find(next); known != ids_.end()) {
        directory = known->second;
        continue;
      }
      char target[PATH_MAX];
      ssize_t length = readlinkat(writer_.Open(directory), next.name.c_str(), target, sizeof target);
      if (length < 0 && (errno != ENOENT || !makesParents)) throw Failure{errno == EINVAL ? ENOTDIR : errno, "create"};
      if (length < 0) {
        directory = MakeDirectory(next, 0);
        continue;
      }
      // A symlink of the archive is followed only downward, as in lib -> usr/lib.
      if (target[0] == '/' || ++symlinks > kMostSymlinks) throw Failure{0, "outside"};
      Names way = NamesIn({target, size_t(length)});
      names.insert(names.end(), way.rbegin(), way.rend());
    }
    return {directory, names.empty() ? "" : names.back()};
  }

  DirectoryId MakeDirectory(const Location& location, unsigned flags) {
    DirectoryId id = directories_.Add(location);
    Stat present;
    bool isTaken = merges_ && StatAt(writer_.Open(location.directory), location.name.c_str(), present) == 0;
    if (isTaken && !S_ISDIR(present.stx_mode)) throw Failure{ENOTDIR, "replace"};
    if (isTaken) kept_.insert(id);
    else Replacing(location, [&] { writer_.MakeDirectory(id, flags); });
    finished_[id] = std::nullopt;
    return ids_[location] = id;
  }

  void Link(const std::string& target, const Location& location) {
    Location named = Resolve(Strip(NamesIn(target), false), false);
    // tar stores a file that it is given twice as a link to itself.
    if (!(named < location) && !(location < named)) return;
    auto split = splits_.find(named);
    Replacing(location, [&] {
      if (!writer_.Link(split == splits_.end() ? named : split->second, location)) splits_[named] = location;
    });
  }

  // A later member takes the place of an earlier one of its name, as after "tar --append".
  void Replacing(const Location& location, const std::function<void()>& make) {
    try {
      return make();
    } catch (const Failure& failure) {
      if (failure.number != EEXIST) throw;
    }
    auto directory = ids_.find(location);
    Check(unlinkat(writer_.Open(location.directory), location.name.c_str(), directory == ids_.end() ? 0 : AT_REMOVEDIR),
          "replace");
    if (directory != ids_.end()) {
      finished_.erase(directory->second);
      ids_.erase(directory);
    }
    writer_.Forget(location);
    splits_.erase(location);
    make();
  }

  void Finish(DirectoryId id, const std::optional<Attributes>& attributes, std::string& path) {
    path = directories_.LocationOf(id).name;
    if (merges_ && kept_.count(id)) return;
    if (attributes) writer_.FinishDirectory(id, *attributes);
    else Check(fchmod(writer_.Open(id), 0755), "chmod");
  }

  bool isImage_, isOwn_, merges_;
  size_t strip_;
  TarReader reader_;
  Directories directories_;
  Fd top_;
  Writer writer_;
  std::map<Location, DirectoryId> ids_;
  // Each directory's attributes, which it gets at the end. One that the archive has no entry for has none.
  std::map<DirectoryId, std::optional<Attributes>> finished_{{kTop, std::nullopt}};
  // For a file with more names than the filesystem allows: the copy that further names go to.
  std::map<Location, Location> splits_;
  // With --merge: the directories that were there already, which keep their attributes.
  std::set<DirectoryId> kept_{kTop};
  std::optional<Names> stripped_, shared_;
};

}  // namespace

void Unpack(const Arguments& arguments) { Unpacker(arguments).Run(); }
