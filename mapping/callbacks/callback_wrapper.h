// What the wrappers of the application's merge operators, compaction filters
// and table properties collectors have in common: escaping the values that a
// callback makes, and passing for the wrapped object in RocksDB's options.

#ifndef KVRAID_MAPPING_CALLBACKS_CALLBACK_WRAPPER_H_
#define KVRAID_MAPPING_CALLBACKS_CALLBACK_WRAPPER_H_

#include <rocksdb/customizable.h>

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "mapping/encoding/stored_value.h"

namespace kvraid {

// Turns a value that a callback has made into what the tree stores for it
// inline. Only a value that could be mistaken for a location is changed.
inline void Escape(std::string* value) {
  if (IsEncoded(*value)) *value = StoredValue::EncodeInline(*value);
}

using NewColumns = std::vector<std::pair<std::string, std::string>>;

// Whether the default column would be mistaken for an encoded value. An
// entity's default column is also read as a plain value, but cannot be escaped.
inline bool ReadsAsEncoded(const NewColumns& columns) {
  return std::ranges::any_of(columns, [](const auto& column) {
    return column.first.empty() && IsEncoded(column.second);
  });
}

// A `Base` that has the name, id and options of `inner`, so that the OPTIONS
// file describes the application's own object. `inner` must outlive it.
template <typename Base>
class CallbackWrapper : public Base {
 public:
  explicit CallbackWrapper(const rocksdb::Customizable& inner)
      : inner_(inner) {}

  static const char* kClassName() { return "kvraid.StandIn"; }
  bool IsInstanceOf(const std::string& name) const override {
    return name == kClassName() || Base::IsInstanceOf(name);
  }

  const char* Name() const override { return inner_.Name(); }
  std::string GetId() const override { return inner_.GetId(); }
  bool AreEquivalent(const rocksdb::ConfigOptions& options,
                     const rocksdb::Configurable* other,
                     std::string* mismatch) const override {
    return other == this || inner_.AreEquivalent(options, other, mismatch);
  }

 protected:
  std::string SerializeOptions(const rocksdb::ConfigOptions& options,
                               const std::string& prefix) const override {
    const std::string text = inner_.ToString(options, prefix);
    return text.starts_with('{') ? text.substr(1, text.size() - 2) : text;
  }

 private:
  const rocksdb::Customizable& inner_;
};

// Returns `object` as a `Wrapped`, or null unless it is itself a
// CallbackWrapper. This takes the place of dynamic_cast, since RocksDB may be
// built without RTTI.
template <typename Wrapped, typename Base>
const Wrapped* FindCallbackWrapper(const Base* object) {
  return object != nullptr && object->IsInstanceOf(Wrapped::kClassName())
             ? static_cast<const Wrapped*>(object)
             : nullptr;
}

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_CALLBACK_WRAPPER_H_
