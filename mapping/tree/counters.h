#ifndef KVRAID_MAPPING_TREE_COUNTERS_H_
#define KVRAID_MAPPING_TREE_COUNTERS_H_

#include <rocksdb/statistics.h>

#include <memory>
#include <optional>
#include <span>

#include "mapping/encoding/edits.h"

namespace kvraid {

// Keeps those of RocksDB's statistics that count the application's reads and
// writes. The tree would count the bytes of locations, and the mapping's own
// reads too, so it is given statistics that leave these out. Thread-safe.
class Counters {
 public:
  // `statistics` are the application's, and may be null.
  explicit Counters(std::shared_ptr<rocksdb::Statistics> statistics)
      : statistics_(std::move(statistics)) {}

  const std::shared_ptr<rocksdb::Statistics>& statistics() const {
    return statistics_;
  }
  std::shared_ptr<rocksdb::Statistics> ForTree() const;

  void CountWrite(std::span<const Edit> edits) const;
  void Count(rocksdb::Tickers ticker, uint64_t amount = 1) const {
    if (statistics_) statistics_->recordTick(ticker, amount);
  }

  // Bytes that an iterator has given, for the thread's PerfContext too.
  void CountIterated(uint64_t bytes) const;
  // While one exists, those that the tree's iterators give are not counted.
  // RocksDB counts them at a seek, and when an iterator is destroyed.
  class OwnIteration {
   public:
    explicit OwnIteration(const Counters& counters);
    OwnIteration(const OwnIteration&) = delete;
    OwnIteration& operator=(const OwnIteration&) = delete;
    ~OwnIteration();

   private:
    std::optional<uint64_t> before_;
  };

  // Made before a read by key. It corrects the thread's PerfContext as well.
  class Read {
   public:
    enum class Kind { kGet, kMultiGet };

    Read(const Counters& counters, Kind kind);
    void Found(uint64_t bytes) const;

   private:
    const Counters& counters_;
    const Kind kind_;
    uint64_t* perf_bytes_ = nullptr;  // Null unless the thread counts.
    uint64_t perf_bytes_before_ = 0;
  };

 private:
  const std::shared_ptr<rocksdb::Statistics> statistics_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_COUNTERS_H_
