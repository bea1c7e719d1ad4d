// An application's merge operator and compaction filter.

#ifndef KVRAID_TESTS_SUPPORT_CALLBACKS_H_
#define KVRAID_TESTS_SUPPORT_CALLBACKS_H_

#include <rocksdb/compaction_filter.h>
#include <rocksdb/merge_operator.h>

#include <algorithm>
#include <atomic>
#include <map>
#include <string>

#include "devices/base/mutex.h"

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

// An EndingFilter that acts only on the ranges of keys that it is given, and
// counts what it does. Thread-safe.
class CountingFilter : public EndingFilter {
 public:
  void Include(const std::string& begin, const std::string& end) {
    MutexLock lock(mutex_);
    ranges_[begin] = end;
  }
  void Exclude(const std::string& begin) {
    MutexLock lock(mutex_);
    ranges_.erase(begin);
  }

  uint64_t removed() const { return removed_; }
  uint64_t changed() const { return changed_; }

  bool Filter(int level, const rocksdb::Slice& key, const rocksdb::Slice& value,
              std::string* changed, bool* is_changed) const override {
    if (!Includes(key)) return false;
    const bool remove =
        EndingFilter::Filter(level, key, value, changed, is_changed);
    if (remove) ++removed_;
    if (*is_changed) ++changed_;
    return remove;
  }

 private:
  bool Includes(const rocksdb::Slice& key) const {
    MutexLock lock(mutex_);
    return std::ranges::any_of(ranges_, [&](const auto& range) {
      return key.compare(range.first) >= 0 && key.compare(range.second) < 0;
    });
  }

  mutable Mutex mutex_;
  std::map<std::string, std::string> ranges_ GUARDED_BY(mutex_);
  mutable std::atomic<uint64_t> removed_ = 0;
  mutable std::atomic<uint64_t> changed_ = 0;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_CALLBACKS_H_
