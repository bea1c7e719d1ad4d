#ifndef KVRAID_KVRAID_STORE_RECENT_KEYS_H_
#define KVRAID_KVRAID_STORE_RECENT_KEYS_H_

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace kvraid {

// Tells busy keys from others, in two bytes each. It is only a guide, and may
// err either way. Thread-safe.
class RecentKeys {
 public:
  static constexpr size_t kUsualCount = 1 << 16;

  explicit RecentKeys(size_t count) : fingerprints_(count) {}

  // Notes a key, and tells whether it was among about the last `count` noted.
  bool Repeats(uint64_t hash) {
    const auto fingerprint = static_cast<uint16_t>(hash >> 48);
    std::atomic<uint16_t>& slot = fingerprints_[hash % fingerprints_.size()];
    if (slot.load(std::memory_order_relaxed) == fingerprint) return true;
    slot.store(fingerprint, std::memory_order_relaxed);
    return false;
  }

 private:
  std::vector<std::atomic<uint16_t>> fingerprints_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_RECENT_KEYS_H_
