// A histogram for latencies. A bucket is at most 1/64 as wide as the numbers in
// it, which bounds the error of a percentile.

#ifndef KVRAID_BENCH_YCSB_HISTOGRAM_H_
#define KVRAID_BENCH_YCSB_HISTOGRAM_H_

#include <cstdint>
#include <vector>

namespace kvraid::ycsb {

// Not thread-safe.
class Histogram {
 public:
  void Add(uint64_t number);
  void Merge(const Histogram& other);

  uint64_t count() const { return count_; }
  // min(), max(), Mean() and Percentile() need a count above 0.
  uint64_t min() const { return min_; }
  uint64_t max() const { return max_; }
  double Mean() const { return static_cast<double>(sum_) / count_; }
  // Returns the top of the bucket that holds the percentile, or max() if that
  // is less.
  uint64_t Percentile(double percent) const;

 private:
  std::vector<uint64_t> buckets_;
  uint64_t count_ = 0;
  uint64_t sum_ = 0;
  uint64_t min_ = UINT64_MAX;
  uint64_t max_ = 0;
};

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_HISTOGRAM_H_
