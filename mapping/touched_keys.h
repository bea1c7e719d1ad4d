#ifndef KVRAID_MAPPING_TOUCHED_KEYS_H_
#define KVRAID_MAPPING_TOUCHED_KEYS_H_

#include <atomic>
#include <bit>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace kvraid {

// The keys written since it was made, by their hashes. It may hold a key that
// was not added, but never lacks one that was. Thread-safe.
class TouchedKeys {
 public:
  // With 16 bits for each key added, it errs about once in a hundred.
  explicit TouchedKeys(size_t bits) : words_(std::bit_ceil(bits / 64 + 1)) {}

  void Add(size_t hash) {
    if (!MayHold(hash)) words_[WordOf(hash)] |= BitsOf(hash);
  }
  void AddAll() { all_ = true; }

  bool MayHold(size_t hash) const {
    return all_ || (~words_[WordOf(hash)] & BitsOf(hash)) == 0;
  }

 private:
  size_t WordOf(size_t hash) const { return hash >> 18 & (words_.size() - 1); }
  static uint64_t BitsOf(size_t hash) {
    constexpr uint64_t kOne = 1;
    return kOne << (hash % 64) | kOne << (hash >> 6) % 64 |
           kOne << (hash >> 12) % 64;
  }

  std::vector<std::atomic<uint64_t>> words_;
  std::atomic<bool> all_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TOUCHED_KEYS_H_
