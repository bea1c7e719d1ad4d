#include "mapping/tree/counters.h"

#include <rocksdb/perf_context.h>
#include <rocksdb/perf_level.h>

#include <algorithm>

namespace kvraid {
namespace {

// What the mapping counts itself, and so drops when the tree reports it.
constexpr uint32_t kOwnTickers[] = {
    rocksdb::BYTES_WRITTEN,        rocksdb::BYTES_READ,
    rocksdb::NUMBER_KEYS_READ,     rocksdb::NUMBER_MULTIGET_BYTES_READ,
    rocksdb::ITER_BYTES_READ,      rocksdb::NUMBER_DB_SEEK,
    rocksdb::NUMBER_DB_SEEK_FOUND, rocksdb::NUMBER_DB_NEXT,
    rocksdb::NUMBER_DB_NEXT_FOUND, rocksdb::NUMBER_DB_PREV,
    rocksdb::NUMBER_DB_PREV_FOUND, rocksdb::NO_ITERATOR_CREATED,
    rocksdb::NO_ITERATOR_DELETED};
constexpr uint32_t kOwnHistograms[] = {rocksdb::BYTES_PER_READ,
                                       rocksdb::BYTES_PER_WRITE,
                                       rocksdb::BYTES_PER_MULTIGET};

class TreeStatistics : public rocksdb::Statistics {
 public:
  explicit TreeStatistics(std::shared_ptr<Statistics> user)
      : user_(std::move(user)) {
    FollowLevel();
  }

  const char* Name() const override { return user_->Name(); }

  void recordTick(uint32_t ticker, uint64_t count) override {
    FollowLevel();
    if (std::ranges::count(kOwnTickers, ticker) == 0)
      user_->recordTick(ticker, count);
  }
  void recordInHistogram(uint32_t histogram, uint64_t sample) override {
    if (std::ranges::count(kOwnHistograms, histogram) == 0)
      user_->recordInHistogram(histogram, sample);
  }

  uint64_t getTickerCount(uint32_t ticker) const override {
    return user_->getTickerCount(ticker);
  }
  void setTickerCount(uint32_t ticker, uint64_t count) override {
    user_->setTickerCount(ticker, count);
  }
  uint64_t getAndResetTickerCount(uint32_t ticker) override {
    return user_->getAndResetTickerCount(ticker);
  }
  bool getTickerMap(std::map<std::string, uint64_t>* all) const override {
    return user_->getTickerMap(all);
  }
  void histogramData(uint32_t histogram,
                     rocksdb::HistogramData* const data) const override {
    user_->histogramData(histogram, data);
  }
  std::string getHistogramString(uint32_t histogram) const override {
    return user_->getHistogramString(histogram);
  }
  bool HistEnabledForType(uint32_t histogram) const override {
    return user_->HistEnabledForType(histogram);
  }
  Status Reset() override { return user_->Reset(); }
  using Statistics::ToString;
  std::string ToString() const override { return user_->ToString(); }

 private:
  // Copies the application's stats level, which it may change at any time.
  // get_stats_level() is not virtual, and so cannot be forwarded.
  void FollowLevel() {
    if (const rocksdb::StatsLevel level = user_->get_stats_level();
        level != get_stats_level())
      set_stats_level(level);
  }

  const std::shared_ptr<Statistics> user_;
};

}  // namespace

std::shared_ptr<rocksdb::Statistics> Counters::ForTree() const {
  return statistics_ ? std::make_shared<TreeStatistics>(statistics_) : nullptr;
}

void Counters::CountWrite(std::span<const Edit> edits) const {
  if (!statistics_) return;
  const uint64_t bytes = SizeOfPlainBatch(edits);
  statistics_->recordTick(rocksdb::BYTES_WRITTEN, bytes);
  statistics_->recordInHistogram(rocksdb::BYTES_PER_WRITE, bytes);
}

void Counters::CountIterated(uint64_t bytes) const {
  Count(rocksdb::ITER_BYTES_READ, bytes);
  if (rocksdb::GetPerfLevel() >= rocksdb::kEnableCount)
    rocksdb::get_perf_context()->iter_read_bytes += bytes;
}

Counters::OwnIteration::OwnIteration(const Counters& counters) {
  if (counters.statistics_ && rocksdb::GetPerfLevel() >= rocksdb::kEnableCount)
    before_ = rocksdb::get_perf_context()->iter_read_bytes;
}

Counters::OwnIteration::~OwnIteration() {
  if (before_) rocksdb::get_perf_context()->iter_read_bytes = *before_;
}

Counters::Read::Read(const Counters& counters, Kind kind)
    : counters_(counters), kind_(kind) {
  if (rocksdb::GetPerfLevel() < rocksdb::kEnableCount) return;
  rocksdb::PerfContext& context = *rocksdb::get_perf_context();
  perf_bytes_ = kind == Kind::kGet ? &context.get_read_bytes
                                   : &context.multiget_read_bytes;
  perf_bytes_before_ = *perf_bytes_;
}

void Counters::Read::Found(uint64_t bytes) const {
  if (perf_bytes_ != nullptr) *perf_bytes_ = perf_bytes_before_ + bytes;
  rocksdb::Statistics* statistics = counters_.statistics_.get();
  if (statistics == nullptr) return;
  const bool single = kind_ == Kind::kGet;
  if (single) statistics->recordTick(rocksdb::NUMBER_KEYS_READ, 1);
  statistics->recordTick(
      single ? rocksdb::BYTES_READ : rocksdb::NUMBER_MULTIGET_BYTES_READ,
      bytes);
  statistics->recordInHistogram(
      single ? rocksdb::BYTES_PER_READ : rocksdb::BYTES_PER_MULTIGET, bytes);
}

}  // namespace kvraid
