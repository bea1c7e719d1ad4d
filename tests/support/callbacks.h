// An application's merge operator and compaction filter.

#ifndef KVRAID_TESTS_SUPPORT_CALLBACKS_H_
#define KVRAID_TESTS_SUPPORT_CALLBACKS_H_

#include <rocksdb/compaction_filter.h>
#include <rocksdb/merge_operator.h>

#include <string>

namespace kvraid::testing {

class Append : public rocksdb::AssociativeMergeOperator {
 public:
  const char* Name() const override { return "test.Append"; }
  bool Merge(const rocksdb::Slice& /*key*/, const rocksdb::Slice* existing,
             const rocksdb::Slice& operand, std::string* merged,
             rocksdb::Logger* /*logger*/) const override {
    *merged =
        (existing != nullptr ? existing->ToString() : "") + operand.ToString();
    return true;
  }
};

// Removes values that end in "!", and changes a last "?" to ".".
class EndingFilter : public rocksdb::CompactionFilter {
 public:
  const char* Name() const override { return "test.EndingFilter"; }
  bool Filter(int /*level*/, const rocksdb::Slice& /*key*/,
              const rocksdb::Slice& value, std::string* changed,
              bool* is_changed) const override {
    if (value.ends_with("?")) {
      *changed = value.ToString();
      changed->back() = '.';
      *is_changed = true;
    }
    return value.ends_with("!");
  }
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_CALLBACKS_H_
