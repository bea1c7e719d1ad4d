// Text that people type: settings files and sizes.

#ifndef KVRAID_KVRAID_SETTINGS_TEXT_H_
#define KVRAID_KVRAID_SETTINGS_TEXT_H_

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "devices/base/status.h"

namespace kvraid {

struct Setting {
  std::string name;
  std::string value;
  int line = 0;
};

// Reads a text file as UTF-8 with "\n" line ends, whether it was saved with a
// byte-order mark, as UTF-16, or with CR or CRLF. PathNotFound if it is absent.
Status ReadTextFile(const std::string& path, std::string* text);

// Parses lines of `name = value`. Spaces around either, quotes around the
// value, blank lines and comments are dropped. A comment starts with # or ; at
// the start of a line or after a space.
Status ParseSettings(std::string_view text, std::vector<Setting>* settings);

// `text` with one line that gives `name` that value, in place of any others.
std::string WithSetting(std::string_view text, std::string_view name,
                        std::string_view value);

// In quotes for a message, and cut short if it is long.
std::string Quoted(std::string_view text);
// Without spaces at either end, no-break spaces included.
std::string_view Trim(std::string_view text);
std::string Lowercase(std::string_view text);
// The trimmed parts between separators; none for empty text.
std::vector<std::string_view> Split(std::string_view text, char separator);

Status ParseNumber(std::string_view text, uint64_t* number);
bool ParseHex(std::string_view text, uint64_t* number);
std::string Hex(uint64_t number);
// "4096", "4G", "4GiB", "4g", "1.5 GB": every unit is a power of 1024.
Status ParseSize(std::string_view text, uint64_t* bytes);
// Rounded for people: "1.5 GiB".
std::string FormatSize(uint64_t bytes);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_SETTINGS_TEXT_H_
