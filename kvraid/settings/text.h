// Parses and formats the text that people type: settings files, numbers and
// sizes. The parsers tolerate what editors add, such as byte-order marks and
// Windows line ends. Their errors are InvalidArgument, and quote the bad text.

#ifndef KVRAID_KVRAID_SETTINGS_TEXT_H_
#define KVRAID_KVRAID_SETTINGS_TEXT_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "devices/base/status.h"

namespace kvraid {

// One line of `name = value`.
struct Setting {
  std::string name;
  std::string value;
  int line = 0;  // Counted from 1.
};

// Reads a text file as UTF-8 with "\n" line ends, whether it was saved with a
// byte-order mark, as UTF-16, or with CR or CRLF. Returns PathNotFound if the
// file is absent, and InvalidArgument if it is binary or larger than 1 MiB.
Status ReadTextFile(const std::string& path, std::string* text);

// Parses lines of `name = value`, and appends them to `settings`. Spaces around
// the name and the value, quotes around the value, blank lines and comments are
// dropped. A comment starts with # or ; at the start of a line or after a
// space.
Status ParseSettings(std::string_view text, std::vector<Setting>* settings);

// Returns `text` with a last line that sets `name` to `value`, and without any
// other line that sets `name`. The name must be in lower case.
std::string WithSetting(std::string_view text, std::string_view name,
                        std::string_view value);

// Returns `text` in quotes for a message, abridged if it is long.
std::string Quoted(std::string_view text);
// Returns `text` without white space at either end, no-break spaces included.
std::string_view Trim(std::string_view text);
std::string Lowercase(std::string_view text);
// Returns the trimmed parts between separators, or none if `text` is empty.
std::vector<std::string_view> Split(std::string_view text, char separator);

// Reads yes, true, on or 1, or their opposites. `word` must be in lower case.
std::optional<bool> AsYesOrNo(std::string_view word);

// Parses an unsigned decimal number.
Status ParseNumber(std::string_view text, uint64_t* number);
// Parses hexadecimal digits with no "0x", which is the form that Hex() returns.
bool ParseHex(std::string_view text, uint64_t* number);
std::string Hex(uint64_t number);
// Parses a size such as "4096", "4G", "4GiB", "4g" or "1.5 GB". Every unit is a
// power of 1024.
Status ParseSize(std::string_view text, uint64_t* bytes);
// Returns a size rounded for people to read, such as "1.5 GiB".
std::string FormatSize(uint64_t bytes);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_SETTINGS_TEXT_H_
