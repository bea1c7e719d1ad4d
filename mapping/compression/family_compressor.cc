#include "mapping/compression/family_compressor.h"

#include <rocksdb/table.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

namespace kvraid {
namespace {

// With zstd's tables and the record's header, a dictionary of this size fills
// whole blocks on four devices.
constexpr size_t kDictionaryContent = 31 << 10;
// A larger value has context enough of its own.
constexpr size_t kLargestWithDictionary = 32 << 10;
constexpr size_t kLargestSample = 4 << 10;
constexpr size_t kLargestSampledKey = 256;
constexpr uint64_t kBytesPerSampledByte = 8;
constexpr uint64_t kBytesOfLastPuts = 128 << 10;
// The most bytes of values between one training and the next.
constexpr uint64_t kLongestPause = 256 << 20;
// The rules for what stays in the tree are tuned for this `inline_limit`, and
// scale with the actual one.
constexpr double kUsualInlineLimit = 192;

// Guesses whether `value` is random, from the number of distinct bytes among
// 128 from all over it. Random data has about 100, and text in most scripts
// under 60.
bool LooksRandom(std::string_view value) {
  constexpr size_t kRuns = 8;
  constexpr size_t kRunSize = 16;
  constexpr int kLeastDifferent = 84;
  if (value.size() < kRuns * kRunSize) return false;
  std::array<uint8_t, 256> seen{};
  for (size_t run = 0; run < kRuns; ++run) {
    for (const char byte : value.substr(value.size() / kRuns * run, kRunSize))
      seen[static_cast<uint8_t>(byte)] = 1;
  }
  return std::accumulate(seen.begin(), seen.end(), uint8_t{0}) >=
         kLeastDifferent;
}

// Returns the least compressed size, in bytes, at which a record takes under a
// quarter more space than the value would in the tree. A record adds its key
// and about 24 bytes.
double LeastWorthARecord(size_t key_size, double block_gain) {
  constexpr size_t kOverhead = 24;
  constexpr double kMostSpace = 1.25;
  // The gain is measured on few values, so it is taken to be a little more.
  const double gain = std::max(1.0, block_gain + 0.05);
  const auto added =
      static_cast<double>(kOverhead + std::max(kOverhead, key_size));
  return gain < kMostSpace ? added * gain / (kMostSpace - gain) : HUGE_VAL;
}

}  // namespace

FamilyCompressor::Settings FamilyCompressor::Settings::Of(
    const rocksdb::ColumnFamilyOptions& options) {
  const auto* table =
      options.table_factory->GetOptions<rocksdb::BlockBasedTableOptions>();
  const CompressionMethod method = CompressionMethod::Of(options);
  const rocksdb::CompressionOptions& bottom =
      options.bottommost_compression_opts;
  return {
      method, table != nullptr ? table->block_size : 0,
      method.compression != Compression::kSnappy &&
          (bottom.enabled ? bottom : options.compression_opts).max_dict_bytes >
              0};
}

bool FamilyCompressor::Backoff::Allows() {
  constexpr uint32_t kValuesPerTry = 64;
  if (failures_.load(std::memory_order_relaxed) < kMostFailures) return true;
  const uint32_t skipped = skipped_.load(std::memory_order_relaxed) + 1;
  skipped_.store(skipped, std::memory_order_relaxed);
  return skipped % kValuesPerTry == 0;
}

void FamilyCompressor::Backoff::Record(bool compressed) {
  const int failures =
      failures_.load(std::memory_order_relaxed) + (compressed ? -credit_ : 1);
  failures_.store(std::clamp(failures, 0, kMostFailures),
                  std::memory_order_relaxed);
}

std::optional<CompressedValue> FamilyCompressor::Compress(
    std::string_view key, std::string_view value, uint64_t inline_limit) {
  const bool random = LooksRandom(value);
  Backoff& backoff = random ? random_backoff_ : text_backoff_;
  if (!backoff.Allows()) return CompressedValue();

  // A value that fills a block by itself would gain nothing from the tree, and
  // would cost the WAL its whole size.
  const double scale = static_cast<double>(inline_limit) / kUsualInlineLimit;
  const bool may_stay = static_cast<double>(value.size()) <
                        kTenthsInFullBlock / 10.0 *
                            static_cast<double>(settings_.block_size) * scale;
  Training training{.done = true};
  if (value.size() <= kLargestWithDictionary)
    training = Observe(key, value, may_stay);
  // Until the first training, the tree's blocks compress better.
  if (!training.done && may_stay && !random) return std::nullopt;

  std::shared_ptr<Dictionary>& dictionary = training.dictionary;
  Buffer bytes =
      (dictionary ? dictionary->compressor() : *plain_).Compress(value);
  backoff.Record(!bytes.empty());
  if (bytes.empty()) return CompressedValue();
  if (may_stay &&
      static_cast<double>(bytes.size()) <
          scale * LeastWorthARecord(key.size(), training.block_gain))
    return std::nullopt;
  const Compression compression =
      dictionary ? dictionary->compression() : settings_.method.compression;
  return CompressedValue{compression, std::move(bytes), std::move(dictionary)};
}

FamilyCompressor::Training FamilyCompressor::Observe(std::string_view key,
                                                     std::string_view value,
                                                     bool may_stay) {
  Samples samples;
  Training training;
  {
    MutexLock lock(mutex_);
    observed_ += value.size();
    const uint64_t end = sampling_from_ + kSamplingBytes;
    if (observed_ >
        sampling_from_ + samples_.spread_bytes * kBytesPerSampledByte)
      samples_.spread_bytes +=
          samples_.spread.emplace_back(value.substr(0, kLargestSample)).size();
    if (may_stay && observed_ + kBytesOfLastPuts > end)
      samples_.last.push_back(
          {std::string(key.substr(0, kLargestSampledKey)), std::string(value)});
    if (observed_ < end) return training_;
    samples = std::exchange(samples_, {});
    training = training_;
    sampling_from_ = observed_ - kSamplingBytes +
                     std::clamp(observed_ / 8, kSamplingBytes, kLongestPause);
  }
  training = Train(std::move(samples), training);
  MutexLock lock(mutex_);
  return training_ = training;
}

FamilyCompressor::Training FamilyCompressor::Train(
    Samples samples, const Training& current) const {
  // Every fourth sample goes into the dictionary, and the others test it.
  constexpr size_t kStride = 4;
  std::string content;
  std::vector<std::string> others;
  for (size_t i = 0; i < samples.spread.size(); ++i) {
    if (i % kStride == kStride - 1) {
      content += samples.spread[i];
    } else {
      others.push_back(std::move(samples.spread[i]));
    }
  }
  content.erase(0,
                content.size() - std::min(content.size(), kDictionaryContent));
  const auto compressor_of =
      [this](const Training& training) -> const Compressor& {
    return training.dictionary ? training.dictionary->compressor() : *plain_;
  };
  Training next{true, current.dictionary, current.block_gain};
  const CompressionMethod method = settings_.method.WithDictionary();
  if (std::string bytes = MakeDictionary(method.compression, content, others);
      !bytes.empty()) {
    auto made = std::make_shared<Dictionary>(method, std::move(bytes));
    const uint64_t before = CompressedSize(compressor_of(current), others);
    if (CompressedSize(made->compressor(), others) < before - before / 16)
      next.dictionary = std::move(made);
  }
  if (samples.last.empty()) return next;

  // A dictionary is used on later values than it was made from. So the current
  // one, if there has been a training, gives the fairer measure on these.
  const Compressor& alone = compressor_of(current.done ? current : next);
  std::vector<std::string> values = NeighboursAmong(std::move(samples.last));
  if (values.empty()) values = std::move(others);
  const uint64_t in_blocks =
      CompressedSizeInBlocks(settings_.blocks_have_dictionary ? alone : *plain_,
                             values, settings_.block_size);
  const double gain = static_cast<double>(CompressedSize(alone, values)) /
                      static_cast<double>(std::max<uint64_t>(1, in_blocks));
  next.block_gain = current.done ? (current.block_gain + gain) / 2 : gain;
  return next;
}

}  // namespace kvraid
