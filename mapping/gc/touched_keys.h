// Remembers which keys were written lately, by their hashes. It only tells the
// collector which records may have died since the last liveness scan, and so
// are worth a lookup before they are moved. It may err either way.

#ifndef KVRAID_MAPPING_GC_TOUCHED_KEYS_H_
#define KVRAID_MAPPING_GC_TOUCHED_KEYS_H_

#include <array>
#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "devices/base/prefetch.h"

namespace kvraid {

// Holds at least the last `count` keys, and at most twice that. Thread-safe.
class TouchedKeys {
 public:
  explicit TouchedKeys(size_t count)
      : count_(count), words_(std::bit_ceil(count / kKeysPerWord + 1)) {}

  // Adds the key whose hash is `latest`. Its bits are set only by the next
  // call, when its word has been prefetched. Concurrent calls may lose a key.
  void Add(size_t latest) {
    Prefetch(&words_[IndexOf(latest)]);
    const size_t hash = latest_.load(std::memory_order_relaxed);
    latest_.store(latest, std::memory_order_relaxed);
    const uint64_t added = added_.load(std::memory_order_relaxed);
    added_.store(added + 1, std::memory_order_relaxed);
    const size_t generation = added / count_ % 2;
    if (added % count_ == 0) {
      for (Word& word : words_)
        word[generation].store(0, std::memory_order_relaxed);
    }
    std::atomic<uint64_t>& word = words_[IndexOf(hash)][generation];
    word.store(word.load(std::memory_order_relaxed) | BitsOf(hash),
               std::memory_order_relaxed);
  }

  bool MayHold(size_t hash) const {
    const Word& word = words_[IndexOf(hash)];
    return hash == latest_ || (~word[0] & BitsOf(hash)) == 0 ||
           (~word[1] & BitsOf(hash)) == 0;
  }

 private:
  // One word of the Bloom filter of each of two generations. A generation takes
  // `count_` keys, and then the older one is cleared and reused.
  using Word = std::array<std::atomic<uint64_t>, 2>;
  static constexpr size_t kKeysPerWord = 8;

  size_t IndexOf(size_t hash) const { return hash >> 18 & (words_.size() - 1); }
  static uint64_t BitsOf(size_t hash) {
    constexpr uint64_t kOne = 1;
    return kOne << (hash % 64) | kOne << (hash >> 6) % 64 |
           kOne << (hash >> 12) % 64;
  }

  const size_t count_;
  std::vector<Word> words_;
  std::atomic<uint64_t> added_ = 0;
  std::atomic<size_t> latest_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_TOUCHED_KEYS_H_
