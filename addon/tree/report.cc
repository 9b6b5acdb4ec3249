#include "report.h"

#include <cstdio>
#include <ctime>
#include <map>

namespace {

constexpr int64_t kProgressMs = 100;
constexpr size_t kShownEnds = 120;

struct Noted {
  std::string path;
  uint64_t count;
};

uint64_t bytes, files, noteCount;
std::map<std::string, Noted> notes;

// Each byte becomes one character, since names need not be UTF-8. The middle of a long text is left out.
std::string Json(std::string text) {
  if (text.size() > 2 * kShownEnds + 3) text.replace(kShownEnds, text.size() - 2 * kShownEnds, "...");
  std::string json = "\"";
  for (unsigned char byte : text) {
    char escape[7];
    snprintf(escape, sizeof escape, "\\u%04x", byte);
    json += byte < 0x20 || byte > 0x7e || byte == '"' || byte == '\\' ? escape : std::string(1, byte);
  }
  return json + "\"";
}

void Say(const std::string& fields) { fputs(("{" + fields + "}\n").c_str(), stderr); }

void SayProgress() { Say("\"bytes\":" + std::to_string(bytes) + ",\"files\":" + std::to_string(files)); }

void SayProgressIfDue() {
  static int64_t due = 0;
  timespec now;
  clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
  int64_t ms = now.tv_sec * 1000 + now.tv_nsec / 1000000;
  if (ms < due) return;
  if (std::exchange(due, ms + kProgressMs) != 0) SayProgress();
}

}  // namespace

void CountBytes(uint64_t more) {
  bytes += more;
  SayProgressIfDue();
}

void CountFile() {
  files++;
  SayProgressIfDue();
}

void Note(const std::string& kind, const std::function<std::string()>& path) {
  Noted& noted = notes[kind];
  if (noted.count++ == 0) noted.path = path();
  noteCount++;
}

size_t NoteCount() { return noteCount; }

void Answer(const std::string& key, uint64_t value) {
  Say("\"answer\":" + Json(key) + ",\"value\":" + std::to_string(value));
}

void ReportEnd() {
  for (auto& [kind, noted] : notes) {
    Say("\"note\":" + Json(kind) + ",\"path\":" + Json(noted.path) + ",\"count\":" + std::to_string(noted.count));
  }
  SayProgress();
}

void ReportFailure(const Failure& failure) {
  Say("\"failure\":" + Json(failure.call) + ",\"errno\":" + std::to_string(failure.number) +
      ",\"path\":" + Json(failure.path));
}
