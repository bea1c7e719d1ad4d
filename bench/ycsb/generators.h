// The random numbers of a workload, distributed as YCSB's are.

#ifndef KVRAID_BENCH_YCSB_GENERATORS_H_
#define KVRAID_BENCH_YCSB_GENERATORS_H_

#include <cstdint>

#include "devices/base/mix.h"

namespace kvraid::ycsb {

// The SplitMix64 generator.
class Random {
 public:
  explicit Random(uint64_t seed) : state_(seed) {}

  uint64_t Next() { return Mix(state_ += 0x9e3779b97f4a7c15); }
  uint64_t Below(uint64_t bound) { return Next() % bound; }
  // Returns a number from 0 up to, but not including, 1.
  double Fraction() { return static_cast<double>(Next() >> 11) * 0x1p-53; }

 private:
  uint64_t state_;
};

// Returns YCSB's hash of a number: the absolute value of the FNV-1a of its
// bytes.
uint64_t Scramble(uint64_t number);

// Returns the sum of 1 / i^0.99 for i from 1 to `items`, in constant time.
double Zeta(uint64_t items);

// Draws ranks below `items`, of which 0 is the most frequent, with YCSB's
// constant of 0.99. The method is that of Gray et al., which YCSB uses.
class Zipfian {
 public:
  explicit Zipfian(uint64_t items);

  uint64_t items() const { return items_; }
  uint64_t Next(Random& random) const;

 private:
  uint64_t items_;
  double zeta_;
  double eta_;
};

// The distribution of the lengths of fields or of scans. `least` and `most` are
// both included.
struct Lengths {
  enum class Shape { kUniform, kZipfian, kConstant };

  Shape shape;
  uint64_t least;
  uint64_t most;  // What kConstant gives.
};

class LengthChooser {
 public:
  explicit LengthChooser(const Lengths& lengths);

  uint64_t Next(Random& random) const;

 private:
  Lengths lengths_;
  Zipfian zipfian_;
};

// The distribution of the records that operations ask for. The records are the
// `count` from `first` on.
struct Requests {
  enum class Shape { kUniform, kZipfian, kLatest, kHotspot };

  Shape shape = Shape::kUniform;
  uint64_t first = 0;
  uint64_t count = 0;
  // kZipfian leaves room for this many inserts, so that inserts do not change
  // which records are popular.
  uint64_t expected_inserts = 0;
  // kHotspot sends the fraction `hot_operations` of the operations to the
  // fraction `hot_data` of the records.
  double hot_data = 0.2;
  double hot_operations = 0.8;
};

// Draws records as Requests describes. Each thread needs its own.
class RecordChooser {
 public:
  explicit RecordChooser(const Requests& requests);

  // Returns a record's number. The records from `requests.first` up to `end`
  // must exist.
  uint64_t Next(Random& random, uint64_t end);

 private:
  Requests requests_;
  Zipfian zipfian_;
};

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_GENERATORS_H_
