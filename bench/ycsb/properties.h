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

// YCSB's properties. The last setting of a name wins. It remembers which were
// asked for, so that the rest can be named.
class Properties {
 public:
  // Java's syntax: `name=value`, `name: value` or `name value`; comments after
  // # or !; a backslash at the end continues a line. Other backslashes are
  // text. A comment may also follow a value, after a space.
  Status Load(const std::string& path);
  // NAME=VALUE, as after -p.
  Status Assign(std::string_view assignment);
  void Set(std::string_view name, std::string_view value,
           std::string origin = "the command line");

  // These leave `value` alone if the property is absent or wrong. error() has
  // the first that was wrong.
  void Get(const std::string& name, std::string* value);
  void Get(const std::string& name, bool* value);
  void Get(const std::string& name, uint64_t* value, uint64_t low = 0,
           uint64_t high = INT64_MAX);
  void Get(const std::string& name, double* value, double high);
  void GetSize(const std::string& name, uint64_t* bytes);
  // `words` are in the order of the enumerators.
  template <typename Enum>
  void GetChoice(const std::string& name, Enum* value,
                 std::initializer_list<std::string_view> words) {
    if (const auto index = Choose(name, words)) {
      *value = static_cast<Enum>(*index);
    }
  }
  // The properties whose names start with `prefix`, without it.
  std::vector<std::pair<std::string, std::string>> GetAll(
      std::string_view prefix);

  const Status& error() const { return error_; }
  // "name (origin)" for each that nothing has asked for.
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
