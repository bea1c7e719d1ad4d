// Keys, and values that can be checked without remembering them.

#ifndef KVRAID_BENCH_YCSB_RECORDS_H_
#define KVRAID_BENCH_YCSB_RECORDS_H_

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace kvraid::ycsb {

// YCSB's key: "user" and the number, hashed unless `ordered`, padded with zeros
// to `digits`.
void MakeKey(uint64_t record, bool ordered, uint64_t digits, std::string* key);

// What values are filled with.
enum class Content { kNoise, kJson, kLog, kProse };

// A value follows from its key, size and stamp:
//
//   stamp (4) | CRC-32C of key, size and stamp (4) | content, chosen by the CRC
//
// One that is too short for the header is all content, and has no stamp.
inline constexpr size_t kValueHeaderSize = 8;
void MakeValue(std::string_view key, size_t size, uint32_t stamp,
               std::string* value, Content content = Content::kNoise);
// Its stamp, or nothing if MakeValue() did not make it for this key.
std::optional<uint32_t> CheckValue(std::string_view key, std::string_view value,
                                   Content content = Content::kNoise);

// Tells an overwritten value from a current one. To stay out of the figures for
// memory and CPU, it watches an even sample of the records. Thread-safe.
class Versions {
 public:
  struct Write {
    uint32_t stamp;
    bool alone;  // No earlier write of the record was still under way.
  };

  // `base` sets this phase's stamps apart from those of earlier ones.
  Versions(uint64_t records, uint32_t base);

  Write BeginWrite(uint64_t record);
  void EndWrite(uint64_t record, const Write& write);

  // A read calls the first before it starts, and the second with the result.
  uint32_t Oldest(uint64_t record);
  bool IsCurrent(uint64_t record, uint32_t oldest, uint32_t stamp);

 private:
  static constexpr uint64_t kWatched = 1 << 16;

  struct Slot {
    // Writes begun in the high half, and writes under way in the low.
    std::atomic<uint64_t> writes = 0;
    std::atomic<uint32_t> oldest = 0;
  };

  Slot* SlotOf(uint64_t record);

  const uint64_t stride_;
  const uint32_t base_;
  std::vector<Slot> slots_;
};

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_RECORDS_H_
