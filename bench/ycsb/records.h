// Makes a workload's keys and values. A value can be checked without having
// been remembered, and Versions tells whether it is the latest.

#ifndef KVRAID_BENCH_YCSB_RECORDS_H_
#define KVRAID_BENCH_YCSB_RECORDS_H_

#include <atomic>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace kvraid::ycsb {

// Makes YCSB's key: "user" and the record's number, which is hashed unless
// `ordered`, and padded with zeros to `digits`.
void MakeKey(uint64_t record, bool ordered, uint64_t digits, std::string* key);

// What values are filled with.
enum class Content { kNoise, kJson, kLog, kProse };

// A value follows from its key, its size and its stamp, which tells one write
// of the key from another:
//
//   stamp (4) | CRC-32C of key, size and stamp (4) | content, chosen by the CRC
//
// A value that is too short for the header is all content, and has no stamp.
inline constexpr size_t kValueHeaderSize = 8;
void MakeValue(std::string_view key, size_t size, uint32_t stamp,
               std::string* value, Content content = Content::kNoise);
// Returns the value's stamp, or nothing if MakeValue() did not make the value
// for this key.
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

  // Call these before and after an update, whose value must have the stamp.
  Write BeginWrite(uint64_t record);
  void EndWrite(uint64_t record, const Write& write);

  // A read calls Oldest() before it starts, and passes the result to
  // IsCurrent() with the stamp that it found. That returns false if the value
  // is stale. A record that is not watched always passes.
  uint32_t Oldest(uint64_t record);
  bool IsCurrent(uint64_t record, uint32_t oldest, uint32_t stamp);

 private:
  static constexpr uint64_t kWatched = 1 << 16;

  struct Slot {
    // The high half counts the writes begun, and the low half those under way.
    std::atomic<uint64_t> writes = 0;
    // The oldest version that a read may still find, or 0 for any. A version is
    // a stamp less `base_`.
    std::atomic<uint32_t> oldest = 0;
  };

  // Returns null if the record is not watched.
  Slot* SlotOf(uint64_t record);

  const uint64_t stride_;
  const uint32_t base_;
  std::vector<Slot> slots_;
};

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_RECORDS_H_
