// What this program tells its caller: one JSON object on each line of standard error. See src/linux/tree/run.ts.
#pragma once

#include <cstdint>
#include <functional>

#include "system.h"

void CountBytes(uint64_t bytes);
void CountFile();

// Something that the result lacks. Each kind is reported once, with a count and the first path that had it.
void Note(const std::string& kind, const std::function<std::string()>& path);
size_t NoteCount();

// A figure that the command has found.
void Answer(const std::string& key, uint64_t value);

// The last word: the notes, and the totals.
void ReportEnd();
void ReportFailure(const Failure& failure);
