#include "mapping/compression/family_compressor.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace kvraid {
namespace {

// With zstd's tables and its headers, this fills whole blocks of four devices.
constexpr size_t kDictionaryContent = 31 << 10;
// A larger value has context enough of its own.
constexpr size_t kLargestWithDictionary = 32 << 10;
constexpr size_t kLargestSample = 4 << 10;
constexpr uint64_t kBytesPerSampledByte = 8;
constexpr uint64_t kLongestPause = 256 << 20;
// A value of this many times the `inline_limit` is about a block by itself. It
// would gain nothing from the tree, and would cost the WAL its whole size.
constexpr uint64_t kLargestInTree = 20;

// Counts the different bytes among 128 from all over the value. Random bytes
// have about 100, and text in most scripts under 60.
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

// A record adds its key and about this much. The `inline_limit` is meant for
// keys of up to the same size, and rises with what a longer one adds.
uint64_t LeastWorthARecord(size_t key_size, uint64_t inline_limit) {
  constexpr uint64_t kOverhead = 24;
  return inline_limit * (kOverhead + std::max(kOverhead, key_size)) /
         (2 * kOverhead);
}

uint64_t CompressedSize(const Compressor& compressor,
                        std::span<const std::string> values) {
  uint64_t size = 0;
  for (const std::string& value : values) {
    const Buffer bytes = compressor.Compress(value);
    size += bytes.empty() ? value.size() : bytes.size();
  }
  return size;
}

}  // namespace

bool FamilyCompressor::Backoff::Allows() {
  constexpr uint32_t kPatience = 16;
  constexpr uint32_t kValuesPerTry = 64;
  const uint32_t failures = failures_.load(std::memory_order_relaxed);
  if (failures < kPatience || failures % kValuesPerTry == 0) return true;
  Note(/*compressed=*/false);
  return false;
}

void FamilyCompressor::Backoff::Note(bool compressed) {
  // Writers that meet may lose a count, which does no harm.
  failures_.store(
      compressed ? 0 : failures_.load(std::memory_order_relaxed) + 1,
      std::memory_order_relaxed);
}

std::optional<CompressedValue> FamilyCompressor::Compress(
    size_t key_size, std::string_view value, uint64_t inline_limit) {
  const bool random = LooksRandom(value);
  Backoff& backoff = backoffs_[random ? 1 : 0];
  if (!backoff.Allows()) return CompressedValue();

  const bool may_stay = value.size() < kLargestInTree * inline_limit;
  std::shared_ptr<Dictionary> dictionary;
  // Until there has been a dictionary, the tree does better.
  if (value.size() <= kLargestWithDictionary && !Observe(value, &dictionary) &&
      may_stay && !random)
    return std::nullopt;

  Buffer bytes =
      (dictionary ? dictionary->compressor() : *plain_).Compress(value);
  backoff.Note(!bytes.empty());
  if (bytes.empty()) return CompressedValue();
  if (may_stay && bytes.size() < LeastWorthARecord(key_size, inline_limit))
    return std::nullopt;
  const Compression compression =
      dictionary ? dictionary->compression() : method_.compression;
  return CompressedValue{compression, std::move(bytes), std::move(dictionary)};
}

bool FamilyCompressor::Observe(std::string_view value,
                               std::shared_ptr<Dictionary>* dictionary) {
  std::vector<std::string> samples;
  {
    MutexLock lock(mutex_);
    *dictionary = dictionary_;
    observed_ += value.size();
    if (observed_ > sampling_from_ + sampled_ * kBytesPerSampledByte)
      sampled_ += samples_.emplace_back(value.substr(0, kLargestSample)).size();
    if (observed_ < sampling_from_ + kSamplingBytes) return trained_;
    samples.swap(samples_);
    sampled_ = 0;
    sampling_from_ = observed_ - kSamplingBytes +
                     std::clamp(observed_ / 8, kSamplingBytes, kLongestPause);
  }
  std::shared_ptr<Dictionary> better =
      Train(std::move(samples), dictionary->get());
  MutexLock lock(mutex_);
  if (better) *dictionary = dictionary_ = std::move(better);
  return trained_ = true;
}

std::shared_ptr<Dictionary> FamilyCompressor::Train(
    std::vector<std::string> samples, const Dictionary* current) const {
  // Every fourth sample goes into it, and it is judged by the others.
  constexpr size_t kStride = 4;
  std::string content;
  std::vector<std::string> others;
  for (size_t i = 0; i < samples.size(); ++i) {
    if (i % kStride == kStride - 1) {
      content += samples[i];
    } else {
      others.push_back(std::move(samples[i]));
    }
  }
  content.erase(0,
                content.size() - std::min(content.size(), kDictionaryContent));
  const CompressionMethod method = method_.WithDictionary();
  std::string bytes = MakeDictionary(method.compression, content, others);
  if (bytes.empty()) return nullptr;
  auto made = std::make_shared<Dictionary>(method, std::move(bytes));
  const uint64_t before = CompressedSize(
      current != nullptr ? current->compressor() : *plain_, others);
  return CompressedSize(made->compressor(), others) < before - before / 16
             ? made
             : nullptr;
}

}  // namespace kvraid
