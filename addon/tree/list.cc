// Prints a line for each entry of one directory, or for one entry: its mode, owner, group, size and time, and then its
// name and a symlink's target in hex.
#include <cstdio>

#include "commands.h"
#include "walk.h"

namespace {

std::string Hex(const std::string& bytes) {
  std::string hex;
  for (unsigned char byte : bytes) hex += {"0123456789abcdef"[byte >> 4], "0123456789abcdef"[byte & 15]};
  return hex;
}

class Listing : public Walk {
 public:
  using Walk::Walk;

 private:
  bool Enter(const Directory& directory) override {
    if (directory.id != kTop) Print(directories.LocationOf(directory.id).name, directory.stat, "");
    return directory.id == kTop;
  }

  void Visit(Entry& entry) override {
    if (S_ISLNK(entry.stat.stx_mode)) entry.Open();
    Print(entry.location.name, entry.stat, S_ISLNK(entry.stat.stx_mode) ? entry.ReadLink() : "");
  }

  static void Print(const std::string& name, const Stat& stat, const std::string& target) {
    printf("%u %u %u %llu %lld %s %s\n", stat.stx_mode, stat.stx_uid, stat.stx_gid, stat.stx_size,
           stat.stx_mtime.tv_sec, Hex(name).c_str(), Hex(target).c_str());
  }
};

}  // namespace

void ListEntries(const Arguments& arguments) {
  Fd directory = arguments.OpenPart();
  std::string name = arguments.Get("only");
  Fd inner = name.empty() ? std::move(directory) : OpenName(directory, name, O_RDONLY | O_DIRECTORY);
  if (inner >= 0) Listing(std::move(inner)).Run();
  else Listing(std::move(directory)).RunOn(name);
}
