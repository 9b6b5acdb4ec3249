// From the fields of a tar header, and the pax records before it, to numbers and attributes.
#pragma once

#include "attributes.h"
#include "content.h"
#include "tar-format.h"

using PaxRecords = std::map<std::string, std::string>;

[[noreturn]] inline void Damaged() { throw Failure{0, "damaged"}; }

// Octal, or binary if the first byte has its high bit set.
int64_t NumberIn(std::string_view field);
uint64_t Decimal(const std::string& text);

template <size_t Width>
int64_t NumberIn(const char (&field)[Width]) {
  return NumberIn(std::string_view(field, Width));
}

template <size_t Width>
std::string TextIn(const char (&field)[Width]) {
  std::string_view text(field, Width);
  return std::string(text.substr(0, text.find('\0')));
}

void ParseRecords(const std::string& text, PaxRecords& records);

// All but the type. `path` is for notes.
Attributes AttributesIn(const TarHeader& header, const PaxRecords& records, const std::string& path);
