// Remembers roughly which keys were seen lately, to tell hot keys from others.
// It keeps a two-byte fingerprint of each in a table of fixed size. Its answers
// are only hints, and may be wrong either way.

#ifndef KVRAID_KVRAID_STORE_RECENT_KEYS_H_
#define KVRAID_KVRAID_STORE_RECENT_KEYS_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "devices/base/prefetch.h"

namespace kvraid {

// Thread-safe.
class RecentKeys {
 public:
  static constexpr size_t kUsualCount = 1 << 16;

  explicit RecentKeys(size_t count) : fingerprints_(count) {}

  // Prefetches the key's entry, to make a later Repeats() faster.
  void Expect(uint64_t hash) const { Prefetch(&fingerprints_[SlotOf(hash)]); }
  // Remembers the key with this `hash`, and returns true if it was already
  // among about the last `count` keys.
  bool Repeats(uint64_t hash) {
    const auto fingerprint = static_cast<uint16_t>(hash >> 48);
    std::atomic<uint16_t>& slot = fingerprints_[SlotOf(hash)];
    if (slot.load(std::memory_order_relaxed) == fingerprint) return true;
    slot.store(fingerprint, std::memory_order_relaxed);
    return false;
  }

 private:
  size_t SlotOf(uint64_t hash) const {
    return (hash & UINT32_MAX) * fingerprints_.size() >> 32;
  }

  std::vector<std::atomic<uint16_t>> fingerprints_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_RECENT_KEYS_H_
