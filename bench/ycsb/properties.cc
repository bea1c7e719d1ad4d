#include "bench/ycsb/properties.h"

#include <algorithm>
#include <charconv>

#include "kvraid/settings/text.h"

namespace kvraid::ycsb {
namespace {

constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";

std::string_view Uncommented(std::string_view line) {
  // Files that were concatenated can have a byte order mark on any line.
  if (line.starts_with(kByteOrderMark)) {
    line = Trim(line.substr(kByteOrderMark.size()));
  }
  if (line.starts_with('#') || line.starts_with('!')) return {};
  return Trim(line.substr(0, std::min(line.find(" #"), line.find("\t#"))));
}

}  // namespace

Status Properties::Load(const std::string& path) {
  std::string text;
  KVRAID_RETURN_IF_ERROR(ReadTextFile(path, &text));
  const std::vector<std::string_view> lines = Split(text, '\n');
  bool any = false;
  for (size_t i = 0; i < lines.size(); ++i) {
    const std::string origin = path + ", line " + std::to_string(i + 1);
    std::string line(Uncommented(lines[i]));
    while (line.ends_with('\\')) {
      line.pop_back();
      if (i + 1 < lines.size()) line += lines[++i];
    }
    if (line.empty()) continue;
    const size_t end = line.find_first_of("=: \t");
    if (end == 0 || end == std::string::npos) {
      return Status::InvalidArgument(origin,
                                     "expected NAME=VALUE, not '" + line + "'");
    }
    std::string_view value = Trim(std::string_view{line}.substr(end));
    if (value.starts_with('=') || value.starts_with(':')) {
      value.remove_prefix(1);
    }
    Set(std::string_view{line}.substr(0, end), value, origin);
    any = true;
  }
  return any ? Status::OK() : Status::InvalidArgument(path, "no properties");
}

Status Properties::Assign(std::string_view assignment) {
  const size_t equals = assignment.find('=');
  if (equals == 0 || equals == std::string_view::npos) {
    return Status::InvalidArgument("-p takes NAME=VALUE, not '" +
                                   std::string(assignment) + "'");
  }
  Set(assignment.substr(0, equals), assignment.substr(equals + 1));
  return Status::OK();
}

void Properties::Set(std::string_view name, std::string_view value,
                     std::string origin) {
  entries_[std::string(Trim(name))] = {std::string(Trim(value)),
                                       std::move(origin)};
}

void Properties::Get(const std::string& name, std::string* value) {
  if (const std::string* text = Find(name)) *value = *text;
}

void Properties::Get(const std::string& name, bool* value) {
  GetChoice(name, value, {"false", "true"});
}

void Properties::Get(const std::string& name, uint64_t* value, uint64_t low,
                     uint64_t high) {
  const std::string* text = Find(name);
  if (text == nullptr) return;
  uint64_t number = 0;
  if (ParseNumber(*text, &number).ok() && number >= low && number <= high) {
    *value = number;
    return;
  }
  Refuse(name, "a whole number from " + std::to_string(low) +
                   (high < INT64_MAX ? " to " + std::to_string(high) : " up"));
}

void Properties::Get(const std::string& name, double* value, double high) {
  const std::string* text = Find(name);
  if (text == nullptr) return;
  double number = 0;
  const char* const last = text->data() + text->size();
  const auto [end, error] = std::from_chars(text->data(), last, number);
  if (error == std::errc() && end == last && number >= 0 && number <= high) {
    *value = number;
    return;
  }
  Refuse(name, "a number such as 0.5, from 0 to " +
                   std::to_string(static_cast<uint64_t>(high)));
}

void Properties::GetSize(const std::string& name, uint64_t* bytes) {
  const std::string* text = Find(name);
  if (text != nullptr && !ParseSize(*text, bytes).ok()) {
    Refuse(name, "a size, such as 64M");
  }
}

std::vector<std::pair<std::string, std::string>> Properties::GetAll(
    std::string_view prefix) {
  std::vector<std::pair<std::string, std::string>> found;
  for (auto& [name, entry] : entries_) {
    if (!name.starts_with(prefix)) continue;
    entry.used = true;
    found.emplace_back(name.substr(prefix.size()), entry.value);
  }
  return found;
}

std::vector<std::string> Properties::Unused() const {
  std::vector<std::string> unused;
  for (const auto& [name, entry] : entries_) {
    if (!entry.used) unused.push_back(name + " (" + entry.origin + ")");
  }
  return unused;
}

const std::string* Properties::Find(const std::string& name) {
  const auto found = entries_.find(name);
  if (found == entries_.end()) return nullptr;
  found->second.used = true;
  return &found->second.value;
}

std::optional<size_t> Properties::Choose(
    const std::string& name, std::initializer_list<std::string_view> words) {
  const std::string* text = Find(name);
  if (text == nullptr) return std::nullopt;
  std::string choices;
  for (const std::string_view& word : words) {
    if (Lowercase(word) == Lowercase(*text)) return &word - words.begin();
    choices += (choices.empty() ? "one of: " : ", ") + std::string(word);
  }
  Refuse(name, choices);
  return std::nullopt;
}

void Properties::Refuse(const std::string& name, const std::string& expected) {
  if (!error_.ok()) return;
  const Entry& entry = entries_.at(name);
  error_ = Status::InvalidArgument(name + " (" + entry.origin + ")",
                                   "'" + entry.value + "' is not " + expected);
}

}  // namespace kvraid::ycsb
