// What the simulated application's database should hold. A value is made from
// its id alone, so the model is small, and has no pointers: it lies in memory
// that outlives the application's process.

#ifndef KVRAID_TESTS_SIMULATOR_MODEL_H_
#define KVRAID_TESTS_SIMULATOR_MODEL_H_

#include <rocksdb/db.h>

#include <array>
#include <atomic>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "devices/base/status.h"

namespace kvraid::testing {

enum Family : uint8_t {
  kPlainFamily,     // It also has kSerialKey.
  kMergedFamily,    // With the Append operator.
  kFilteredFamily,  // With the EndingFilter.
  kBallastFamily,   // Large values, which age and fill the array.
  kFamilies,
};

inline constexpr int kBusyKeys = 300;  // In each family but the last.
inline constexpr int kBallastKeys = 8000;
// Each batch puts its serial number here, which tells what prefix of the
// history a database has recovered.
inline constexpr const char* kSerialKey = "serial";

struct Edit {
  enum class Kind : uint8_t {
    kPut,
    kMerge,
    kDelete,
    kDeleteRange,
    kEndOfBatch
  };

  Kind kind;
  Family family;
  uint16_t key;
  uint32_t number;  // The value's id, the range's end, or the batch's serial.
};

// The bytes that a put or a merge writes.
std::string ValueOf(const Edit& edit);

// The sizes of values that may be in records, by their ids.
using ValueSizes = std::map<uint32_t, uint64_t>;

// The database at one moment.
class State {
 public:
  void Apply(const Edit& edit);
  uint32_t serial() const { return serial_; }
  bool Has(Family family, int key) const;
  bool HasRoomForOperand(int key) const;
  // Whether the filter removes the key's value when it sees it.
  bool IsDoomed(int key) const;
  void AddValuesOf(Family family, ValueSizes* sizes) const;

  // Each returns Aborted, which the product never does, for a wrong answer.
  // `found` is what a read gave, or nothing for an absent key.
  Status Check(Family family, int key, std::optional<Slice> found) const;
  Status CheckGet(Family family, int key, const Status& status,
                  const Slice& value) const;
  // Advances `entries` over up to `count` keys, from `*key` on.
  Status CheckScan(Family family, rocksdb::Iterator& entries, int count,
                   int* key) const;

 private:
  // The id of the value that was put, and then those of its operands. 0 is
  // none.
  using Cell = std::array<uint32_t, 4>;

  static size_t IndexOf(Family family, int key) {
    return family * kBusyKeys + key;
  }

  uint32_t serial_ = 0;
  std::array<Cell, kBallastFamily * kBusyKeys + kBallastKeys> cells_{};
};

int KeysIn(Family family);

// Every batch that the database may have. A length of it is a point in time.
struct History {
  // Before it is written, since it may take effect even if the write fails.
  void Append(std::span<const Edit> batch);
  // The length at the end of that batch.
  std::optional<size_t> Find(uint32_t serial) const;
  State StateAt(size_t point) const;

  std::atomic<size_t> length;
  std::atomic<size_t> promised;  // Nothing may lose the batches before this.
  std::atomic<size_t> logged;    // Nor may a kill or a reboot, before this.
  std::atomic<uint32_t> last_number;  // Of ids and serials.
  std::array<Edit, 1 << 22> edits;
};

// Aborted if a database has less of its history than it must.
Status CheckNothingLost(size_t point, size_t least);

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SIMULATOR_MODEL_H_
