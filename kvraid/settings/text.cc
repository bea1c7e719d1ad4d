#include "kvraid/settings/text.h"

#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <charconv>
#include <cstdio>

#include "devices/base/file_descriptor.h"

namespace kvraid {
namespace {

constexpr size_t kMaxTextFileSize = 1 << 20;

void AppendUtf8(char32_t point, std::string* out) {
  const int extra = point < 0x80      ? 0
                    : point < 0x800   ? 1
                    : point < 0x10000 ? 2
                                      : 3;
  constexpr uint8_t kLeads[] = {0x00, 0xc0, 0xe0, 0xf0};
  out->push_back(static_cast<char>(kLeads[extra] | point >> (6 * extra)));
  for (int i = extra - 1; i >= 0; --i) {
    out->push_back(static_cast<char>(0x80 | (point >> (6 * i) & 0x3f)));
  }
}

std::string FromUtf16(std::string_view bytes, bool big_endian) {
  const auto unit = [&](size_t at) -> char32_t {
    return static_cast<uint8_t>(bytes[at + (big_endian ? 0 : 1)]) << 8 |
           static_cast<uint8_t>(bytes[at + (big_endian ? 1 : 0)]);
  };
  std::string text;
  for (size_t at = 0; at + 2 <= bytes.size(); at += 2) {
    char32_t point = unit(at);
    if ((point & 0xfc00) == 0xd800 && at + 4 <= bytes.size()) {
      at += 2;
      point = 0x10000 + ((point & 0x3ff) << 10 | (unit(at) & 0x3ff));
    }
    AppendUtf8(point, &text);
  }
  return text;
}

std::string_view WithoutComment(std::string_view line) {
  for (size_t i = 0; i < line.size(); ++i) {
    if ((line[i] == '#' || line[i] == ';') &&
        (i == 0 || line[i - 1] == ' ' || line[i - 1] == '\t')) {
      return Trim(line.substr(0, i));
    }
  }
  return line;
}

std::string_view WithoutQuotes(std::string_view value) {
  const bool quoted = value.size() >= 2 && value.front() == value.back() &&
                      (value.front() == '"' || value.front() == '\'');
  return quoted ? value.substr(1, value.size() - 2) : value;
}

}  // namespace

std::string Quoted(std::string_view text) {
  constexpr size_t kLongest = 80;
  return "'" + Abridged(text, kLongest) + "'";
}

std::string WithSetting(std::string_view text, std::string_view name,
                        std::string_view value) {
  std::string changed;
  while (!text.empty()) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(text.size(), line.size() + 1));
    if (Lowercase(Trim(line.substr(0, line.find('=')))) != name)
      changed.append(line).append("\n");
  }
  return changed.append(name).append(" = ").append(value).append("\n");
}

Status ReadTextFile(const std::string& path, std::string* text) {
  const FileDescriptor fd(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!fd.valid()) return ErrnoStatus(path, errno);
  std::string bytes;
  char block[4096];
  while (const ssize_t got = read(fd.get(), block, sizeof block)) {
    if (got < 0 && errno == EINTR) continue;
    if (got < 0) return ErrnoStatus(path, errno);
    bytes.append(block, got);
    if (bytes.size() > kMaxTextFileSize) {
      return Status::InvalidArgument(path, "too large for a settings file");
    }
  }
  if (bytes.starts_with("\xff\xfe") || bytes.starts_with("\xfe\xff")) {
    bytes = FromUtf16(bytes, /*big_endian=*/bytes[0] == '\xfe');
  }
  if (bytes.find('\0') != std::string::npos) {
    return Status::InvalidArgument(path, "not a text file; save it as UTF-8");
  }
  constexpr std::string_view kMark = "\xef\xbb\xbf";
  text->clear();
  for (size_t i = bytes.starts_with(kMark) ? kMark.size() : 0; i < bytes.size();
       ++i) {
    if (bytes[i] != '\r') {
      text->push_back(bytes[i]);
    } else if (bytes[i + 1] != '\n') {
      text->push_back('\n');
    }
  }
  return Status::OK();
}

Status ParseSettings(std::string_view text, std::vector<Setting>* settings) {
  int number = 0;
  for (std::string_view line : Split(text, '\n')) {
    ++number;
    line = WithoutComment(line);
    if (line.empty()) continue;
    const size_t equals = line.find('=');
    if (equals == std::string_view::npos || equals == 0) {
      return Status::InvalidArgument(
          "line " + std::to_string(number),
          "expected NAME = VALUE, not " + Quoted(line));
    }
    settings->push_back(
        {std::string(Trim(line.substr(0, equals))),
         std::string(WithoutQuotes(Trim(line.substr(equals + 1)))), number});
  }
  return Status::OK();
}

std::string_view Trim(std::string_view text) {
  constexpr std::string_view kSpaces[] = {" ",  "\t", "\r",
                                          "\n", "\f", "\xc2\xa0"};
  for (size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view space : kSpaces) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string Lowercase(std::string_view text) {
  std::string lower(text);
  for (char& letter : lower) {
    if (letter >= 'A' && letter <= 'Z') letter += 'a' - 'A';
  }
  return lower;
}

std::vector<std::string_view> Split(std::string_view text, char separator) {
  std::vector<std::string_view> parts;
  for (size_t start = 0; !text.empty() && start <= text.size();) {
    const size_t end = std::min(text.find(separator, start), text.size());
    parts.push_back(Trim(text.substr(start, end - start)));
    start = end + 1;
  }
  return parts;
}

bool ParseHex(std::string_view text, uint64_t* number) {
  const auto [end, error] =
      std::from_chars(text.begin(), text.end(), *number, 16);
  return error == std::errc() && end == text.end();
}

std::string Hex(uint64_t number) {
  char digits[16];
  return {digits, std::to_chars(digits, std::end(digits), number, 16).ptr};
}

std::optional<bool> AsYesOrNo(std::string_view word) {
  if (word == "yes" || word == "true" || word == "on" || word == "1")
    return true;
  if (word == "no" || word == "false" || word == "off" || word == "0")
    return false;
  return std::nullopt;
}

Status ParseNumber(std::string_view text, uint64_t* number) {
  text = Trim(text);
  const auto [end, error] = std::from_chars(text.begin(), text.end(), *number);
  if (error == std::errc() && end == text.end()) return Status::OK();
  return Status::InvalidArgument(Quoted(text) + " is not a whole number");
}

Status ParseSize(std::string_view text, uint64_t* bytes) {
  const Status refusal = Status::InvalidArgument(
      Quoted(text) + " is not a size, such as 4096, 64K or 4GiB");
  text = Trim(text);
  long double number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number,
                                            std::chars_format::fixed);
  if (error != std::errc() || !(number >= 0)) return refusal;

  const std::string unit = Lowercase(Trim({end, text.end()}));
  if (unit.empty() || unit == "b") {
    // "4.096" is not a number of bytes.
    return ParseNumber({text.begin(), end}, bytes).ok() ? Status::OK()
                                                        : refusal;
  }
  const size_t power = std::string_view("kmgtp").find(unit[0]);
  const std::string rest = unit.substr(1);
  if (power == std::string_view::npos ||
      !(rest.empty() || rest == "b" || rest == "i" || rest == "ib")) {
    return refusal;
  }
  number *= uint64_t{1024} << (10 * power);
  if (number >= INT64_MAX) return refusal;
  *bytes = static_cast<uint64_t>(number);
  return Status::OK();
}

std::string FormatSize(uint64_t bytes) {
  if (bytes < 1024) return std::to_string(bytes) + " B";
  const char* unit = "KMGTPE";
  double number = static_cast<double>(bytes) / 1024;
  for (; number >= 1024; number /= 1024) ++unit;
  char text[32];
  std::snprintf(text, sizeof text, "%.1f %ciB", number, *unit);
  return text;
}

}  // namespace kvraid
