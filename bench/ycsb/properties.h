// YCSB's properties, from files and from the command line. The last setting of
// a name wins. Properties remembers which names were asked for, so that the
// others can be reported as ignored.

#ifndef KVRAID_BENCH_YCSB_PROPERTIES_H_
#define KVRAID_BENCH_YCSB_PROPERTIES_H_

#include <cstdint>
#include <initializer_list>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "devices/base/status.h"

namespace kvraid::ycsb {

class Properties {
 public:
  // Reads a file in Java's syntax: `name=value`, `name: value` or `name value`.
  // Comments begin with # or !, and a backslash at the end continues a line.
  // Other backslashes are text. A # comment may also follow a value, after a
  // space.
  Status Load(const std::string& path);
  // Sets a property from NAME=VALUE, as given after -p.
  Status Assign(std::string_view assignment);
  void Set(std::string_view name, std::string_view value,
           std::string origin = "the command line");

  // The getters leave `value` alone if the property is absent, malformed, or
  // outside `low` to `high`. error() describes the first property that was
  // wrong.
  void Get(const std::string& name, std::string* value);
  void Get(const std::string& name, bool* value);
  void Get(const std::string& name, uint64_t* value, uint64_t low = 0,
           uint64_t high = INT64_MAX);
  void Get(const std::string& name, double* value, double high);
  void GetSize(const std::string& name, uint64_t* bytes);
  // Gets a property that is one of `words`, which are in the order of the
  // enumerators.
  template <typename Enum>
  void GetChoice(const std::string& name, Enum* value,
                 std::initializer_list<std::string_view> words) {
    if (const auto index = Choose(name, words)) {
      *value = static_cast<Enum>(*index);
    }
  }
  // Returns the properties whose names start with `prefix`, with that removed.
  std::vector<std::pair<std::string, std::string>> GetAll(
      std::string_view prefix);

  const Status& error() const { return error_; }
  // Returns "name (origin)" for each property that nothing has asked for.
  std::vector<std::string> Unused() const;

 private:
  struct Entry {
    std::string value;
    std::string origin;
    bool used = false;
  };

  const std::string* Find(const std::string& name);
  std::optional<size_t> Choose(const std::string& name,
                               std::initializer_list<std::string_view> words);
  void Refuse(const std::string& name, const std::string& expected);

  std::map<std::string, Entry> entries_;
  Status error_;
};

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_PROPERTIES_H_
