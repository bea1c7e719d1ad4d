// Reads a long run of records, a batch at a time, so that the reads go on in
// parallel while their memory stays bounded. It bypasses the caches.

#ifndef KVRAID_MAPPING_VALUES_BATCHED_READS_H_
#define KVRAID_MAPPING_VALUES_BATCHED_READS_H_

#include <functional>
#include <string>
#include <vector>

#include "mapping/values/values.h"

namespace kvraid {

// Not thread-safe.
class BatchedReads {
 public:
  // Is given each finished read, with the key that was added for it.
  using Check =
      std::function<Status(const std::string& key, const RecordRead&)>;

  BatchedReads(const Values& values, Check check)
      : values_(values), check_(std::move(check)) {}

  // Returns false once a check has failed.
  bool Add(const Location& location, std::string key = {}) {
    constexpr size_t kReadsPerBatch = 128;
    constexpr uint64_t kBytesPerBatch = 8 << 20;
    keys_.push_back(std::move(key));
    reads_.push_back({location});
    bytes_ += location.size;
    return (reads_.size() < kReadsPerBatch && bytes_ < kBytesPerBatch) ||
           Finish().ok();
  }
  // Reads what is left, and returns the first check's failure, if any.
  Status Finish() {
    values_.Read(reads_);
    for (size_t i = 0; i < reads_.size() && status_.ok(); ++i)
      status_ = check_(keys_[i], reads_[i]);
    keys_.clear();
    reads_.clear();
    bytes_ = 0;
    return status_;
  }

 private:
  const Values& values_;
  const Check check_;
  std::vector<std::string> keys_;
  std::vector<RecordRead> reads_;
  uint64_t bytes_ = 0;
  Status status_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUES_BATCHED_READS_H_
