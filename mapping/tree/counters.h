// Keeps those of RocksDB's statistics that count the application's reads and
// writes. The tree would count the bytes of locations instead of values, and
// the mapping's own reads too. So it is given statistics that drop those
// tickers and histograms, and they are recorded here instead.

#ifndef KVRAID_MAPPING_TREE_COUNTERS_H_
#define KVRAID_MAPPING_TREE_COUNTERS_H_

#include <rocksdb/statistics.h>

#include <memory>
#include <optional>
#include <span>

#include "mapping/encoding/edits.h"

namespace kvraid {

// Thread-safe.
class Counters {
 public:
  // `statistics` are the application's, and may be null.
  explicit Counters(std::shared_ptr<rocksdb::Statistics> statistics)
      : statistics_(std::move(statistics)) {}

  const std::shared_ptr<rocksdb::Statistics>& statistics() const {
    return statistics_;
  }
  // Returns the statistics to give to the tree, or null if the application has
  // none.
  std::shared_ptr<rocksdb::Statistics> ForTree() const;

  // Counts the bytes of a write, as the batch that plain RocksDB would have.
  void CountWrite(std::span<const Edit> edits) const;
  void Count(rocksdb::Tickers ticker, uint64_t amount = 1) const {
    if (statistics_) statistics_->recordTick(ticker, amount);
  }

  // Counts bytes that an iterator has returned, in the thread's PerfContext
  // too.
  void CountIterated(uint64_t bytes) const;
  // While this object exists, the bytes that the tree's iterators return are
  // kept out of the thread's PerfContext. RocksDB counts them at a seek, and
  // when an iterator is destroyed.
  class OwnIteration {
   public:
    explicit OwnIteration(const Counters& counters);
    OwnIteration(const OwnIteration&) = delete;
    OwnIteration& operator=(const OwnIteration&) = delete;
    ~OwnIteration();

   private:
    std::optional<uint64_t> before_;
  };

  // Counts one Get or MultiGet. Construct it before the read.
  class Read {
   public:
    enum class Kind { kGet, kMultiGet };

    Read(const Counters& counters, Kind kind);
    // Counts the bytes of the values that were found, which may be 0. In the
    // thread's PerfContext they replace what the tree counted.
    void Found(uint64_t bytes) const;

   private:
    const Counters& counters_;
    const Kind kind_;
    // Null unless the thread's PerfContext is counting.
    uint64_t* perf_bytes_ = nullptr;
    uint64_t perf_bytes_before_ = 0;
  };

 private:
  const std::shared_ptr<rocksdb::Statistics> statistics_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_COUNTERS_H_
