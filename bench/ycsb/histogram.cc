#include "bench/ycsb/histogram.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace kvraid::ycsb {
namespace {

// A number's bucket is chosen by its highest set bit and this many after it.
constexpr int kBits = 6;

size_t BucketOf(uint64_t number) {
  const size_t shift = std::bit_width(number >> (kBits + 1));
  return (shift << kBits) + (number >> shift);
}

uint64_t TopOf(size_t bucket) {
  const size_t shift = std::max<size_t>(bucket >> kBits, 1) - 1;
  return ((bucket - (shift << kBits) + 1) << shift) - 1;
}

}  // namespace

void Histogram::Add(uint64_t number) {
  const size_t bucket = BucketOf(number);
  if (bucket >= buckets_.size()) buckets_.resize(bucket + 1);
  ++buckets_[bucket];
  ++count_;
  sum_ += number;
  min_ = std::min(min_, number);
  max_ = std::max(max_, number);
}

void Histogram::Merge(const Histogram& other) {
  buckets_.resize(std::max(buckets_.size(), other.buckets_.size()));
  for (size_t i = 0; i < other.buckets_.size(); ++i) {
    buckets_[i] += other.buckets_[i];
  }
  count_ += other.count_;
  sum_ += other.sum_;
  min_ = std::min(min_, other.min_);
  max_ = std::max(max_, other.max_);
}

uint64_t Histogram::Percentile(double percent) const {
  const auto rank = std::max<uint64_t>(1, std::llround(percent / 100 * count_));
  uint64_t seen = 0;
  for (size_t i = 0; i < buckets_.size(); ++i) {
    seen += buckets_[i];
    if (seen >= rank) return std::min(TopOf(i), max_);
  }
  return max_;
}

}  // namespace kvraid::ycsb
