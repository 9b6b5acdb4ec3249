#include <set>

#include "attributes.h"
#include "commands.h"
#include "report.h"
#include "walk.h"

namespace {

class Usage : public Walk {
 public:
  using Walk::Walk;
  uint64_t bytes = 0;

 private:
  bool Enter(const Directory& directory) override {
    bytes += directory.stat.stx_blocks * 512;
    return true;
  }
  void Visit(Entry& entry) override {
    if (entry.stat.stx_nlink == 1 || linked_.insert(KeyOf(entry.stat)).second) bytes += entry.stat.stx_blocks * 512;
  }
  void MeetMount() override {}

  std::set<InodeKey> linked_;
};

// Finds what an overlay would show wrongly if this tree were its lower layer.
class LayerSurvey : public Walk {
 public:
  using Walk::Walk;

  void Report() const {
    uint64_t linked = 0, shared = 0;
    for (auto& [key, names] : names_) {
      linked += names.seen > 1;
      shared += names.seen < names.all;
    }
    Answer("linked", linked);
    Answer("shared", shared);
  }

 private:
  bool Enter(const Directory& directory) override {
    RefuseMarkers(ReadAttributes(directory.fd, directory.stat));
    return true;
  }

  void Visit(Entry& entry) override {
    entry.Open();
    RefuseMarkers(ReadAttributes(entry.fd, entry.stat));
    if (entry.stat.stx_nlink == 1) return;
    Names& names = names_[KeyOf(entry.stat)];
    names = {names.seen + 1, entry.stat.stx_nlink};
  }

  static void RefuseMarkers(const Attributes& attributes) {
    auto xattr = attributes.xattrs.lower_bound("trusted.overlay.");
    bool isMarked = xattr != attributes.xattrs.end() && StartsWith(xattr->first, "trusted.overlay.");
    if (isMarked || (S_ISCHR(attributes.mode) && attributes.device == 0)) throw Failure{0, "overlay-marker"};
  }

  struct Names {
    uint64_t seen, all;
  };
  std::map<InodeKey, Names> names_;
};

}  // namespace

void Measure(const Arguments& arguments) {
  for (size_t at = 0; at < arguments.paths.size(); at++) {
    try {
      Usage usage(OpenTop(arguments.paths[at]));
      usage.Run();
      Answer(std::to_string(at), usage.bytes);
    } catch (const Failure&) {
      // A tree that has gone, or cannot be read, has no figure. The others still get theirs.
    }
  }
}

void Survey(const Arguments& arguments) {
  LayerSurvey survey(OpenTop(arguments.paths.at(0)));
  survey.Run();
  survey.Report();
}
