// The commands. src/linux/tree says what each is for.
#pragma once

#include <map>
#include <vector>

#include "directories.h"

struct Arguments {
  // Each is given as --KEY=VALUE, before a "--" that the paths follow.
  std::multimap<std::string, std::string> options;
  std::vector<std::string> paths;

  bool Has(const std::string& key) const { return options.count(key) > 0; }
  std::string Get(const std::string& key, const std::string& otherwise = "") const {
    auto found = options.find(key);
    return found == options.end() ? otherwise : found->second;
  }
  // The directory that --below names in the first path.
  Fd OpenPart() const { return OpenBelow(paths.at(0), Get("below"), Has("root")); }
};

void CopyTree(const Arguments&);
void CopyFile(const Arguments&);
void PrepareImage(const Arguments&);
void CaptureImage(const Arguments&);
void MeasureUnshared(const Arguments&);
void ReserveWrapper(const Arguments&);
void Compare(const Arguments&);
void ListEntries(const Arguments&);
void StartUpper(const Arguments&);
void Measure(const Arguments&);
void Survey(const Arguments&);
void Remove(const Arguments&);
void RunWithoutXattrs(const Arguments&);
void Pack(const Arguments&);
void Unpack(const Arguments&);
void SnapshotSubvolume(const Arguments&);
