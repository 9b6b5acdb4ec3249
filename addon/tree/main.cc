// tsvol-tree copies, packs, unpacks, measures and deletes trees. It is a process of its own so that it can be killed
// while a filesystem hangs.
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "commands.h"
#include "report.h"

namespace {

const std::map<std::string, void (*)(const Arguments&)> kCommands = {
    {"capture-image", CaptureImage},
    {"compare", Compare},
    {"copy", CopyTree},
    {"copy-file", CopyFile},
    {"list", ListEntries},
    {"measure", Measure},
    {"measure-unshared", MeasureUnshared},
    {"pack", Pack},
    {"prepare-image", PrepareImage},
    {"remove", Remove},
    {"reserve-wrapper", ReserveWrapper},
    {"snapshot-subvolume", SnapshotSubvolume},
    {"start-upper", StartUpper},
    {"survey", Survey},
    {"unpack", Unpack},
    {"without-xattrs", RunWithoutXattrs},
};

Arguments Parse(std::vector<std::string> words) {
  Arguments arguments;
  auto word = words.begin();
  for (; word != words.end() && *word != "--"; word++) {
    size_t equals = word->find('=');
    arguments.options.emplace(word->substr(2, equals - 2), word->substr(equals + 1));
  }
  if (word != words.end()) arguments.paths.assign(word + 1, words.end());
  return arguments;
}

}  // namespace

int main(int count, char** words) {
  // A copy must not go on in staging after the daemon that wanted it has died.
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  rlimit files;
  getrlimit(RLIMIT_NOFILE, &files);
  files.rlim_cur = files.rlim_max;
  setrlimit(RLIMIT_NOFILE, &files);
  try {
    kCommands.at(count > 1 ? words[1] : "")(Parse({words + 2, words + count}));
    ReportEnd();
    return 0;
  } catch (const Failure& failure) {
    ReportFailure(failure);
  } catch (const std::bad_alloc&) {
    ReportFailure({ENOMEM, "allocate"});
  }
  return 1;
}
