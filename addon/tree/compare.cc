// Fails at the first entry of one tree that the other lacks or has otherwise. Run it both ways to know that they are
// equal. Sockets, inode flags and the host's own labels are not compared, and content only with --content.
#include <map>

#include "attributes.h"
#include "commands.h"
#include "extents.h"
#include "report.h"
#include "walk.h"

namespace {

void Require(bool holds) {
  if (!holds) throw Failure{0, "differs"};
}

class Comparison : public Walk {
 public:
  explicit Comparison(const Arguments& arguments)
      : Walk(OpenTop(arguments.paths.at(0))),
        other_(directories, OpenTop(arguments.paths.at(1))),
        withContent_(arguments.Has("content")) {}

 private:
  bool Enter(const Directory& directory) override {
    Directory twin{directory.id, other_.Open(directory.id), {}};
    Require(twin.fd >= 0 && StatAt(twin.fd, "", twin.stat) == 0);
    RequireSame(ReadAttributes(directory.fd, directory.stat), ReadAttributes(twin.fd, twin.stat));
    return true;
  }

  void Visit(Entry& entry) override {
    if (S_ISSOCK(entry.stat.stx_mode)) return;
    entry.Open();
    Entry twin{entry.location, other_.Open(entry.location.directory), {}, Fd()};
    Require(twin.parent >= 0 && StatAt(twin.parent, twin.location.name.c_str(), twin.stat) == 0);
    twin.Open();
    RequireSame(ReadAttributes(entry.fd, entry.stat), ReadAttributes(twin.fd, twin.stat));
    if (entry.stat.stx_nlink > 1) {
      auto [first, isFirst] = twins_.emplace(KeyOf(entry.stat), KeyOf(twin.stat));
      if (!isFirst) return Require(first->second == KeyOf(twin.stat));
    }
    if (S_ISLNK(entry.stat.stx_mode)) Require(entry.ReadLink() == twin.ReadLink());
    if (!S_ISREG(entry.stat.stx_mode)) return;
    Require(entry.stat.stx_size == twin.stat.stx_size);
    if (withContent_) RequireSameContent(entry, twin);
  }

  static void RequireSame(Attributes one, Attributes other) {
    for (auto attributes : {&one, &other}) attributes->xattrs.erase("security.selinux");
    auto factsOf = [](const Attributes& its) {
      return std::tie(its.mode, its.uid, its.gid, its.mtime.tv_sec, its.mtime.tv_nsec, its.device, its.xattrs);
    };
    Require(factsOf(one) == factsOf(other));
  }

  // Wherever either has data.
  static void RequireSameContent(const Entry& one, const Entry& other) {
    std::vector<Range> own = DataRanges(one.fd, one.stat);
    std::string twin;
    for (auto& ranges : {own, Subtract(DataRanges(other.fd, other.stat), own)}) {
      for (Range range : ranges) {
        Require(range.length == ReadRange(one.fd, range, [&](std::string_view piece, uint64_t at) {
                  twin.resize(piece.size());
                  Require(Check(pread(other.fd, twin.data(), twin.size(), at), "read") == ssize_t(twin.size()));
                  Require(piece == twin);
                }));
      }
    }
  }

  Cursor other_;
  bool withContent_;
  std::map<InodeKey, InodeKey> twins_;
};

}  // namespace

void Compare(const Arguments& arguments) { Comparison(arguments).Run(); }
