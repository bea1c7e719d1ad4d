// Drives with a volatile cache, on a power supply that fails when told to.

#ifndef KVRAID_TESTS_SUPPORT_POWER_LOSS_H_
#define KVRAID_TESTS_SUPPORT_POWER_LOSS_H_

#include <atomic>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <unordered_map>
#include <vector>

#include "devices/block/extent_allocator.h"
#include "devices/block/medium.h"
#include "devices/device.h"
#include "tests/support/testing.h"

namespace kvraid::testing {

class Flash;

enum class Access { kRead, kWrite, kFlush };

// One step in what a drive holds.
struct Change {
  enum class Kind : uint8_t { kWrite, kDelete, kFlush, kFlushBlocks };

  Kind kind = Kind::kFlush;
  Extent blocks;         // On a disk.
  std::string_view key;  // On a key-value drive.
  std::string_view bytes;
};

// Once it has failed, every command to its drives fails and changes nothing.
class PowerSupply {
 public:
  virtual ~PowerSupply() = default;

  // A drive asks before each access, and fails it with what this returns. On a
  // key-value drive the block is the key's CRC.
  virtual Status Allow(Access /*access*/, Extent /*blocks*/) {
    return Status::OK();
  }
  // Hears of each change that `flash` has made, before anyone else can.
  virtual void Witness(Flash& /*flash*/, const Change& /*change*/) {}

  // It fails at that many writes, deletes and flushes from now, unless it has
  // failed already.
  void FailAfter(int64_t changes) {
    int64_t left = changes_left_;
    while (left > 0 && !changes_left_.compare_exchange_weak(left, changes)) {
    }
  }
  void Restore() { changes_left_ = kPlenty; }
  bool on() const { return changes_left_ > 0; }
  // Counts a change, and tells whether there is power for it.
  bool Draw() { return --changes_left_ > 0; }

 private:
  static constexpr int64_t kPlenty = INT64_MAX;
  std::atomic<int64_t> changes_left_ = kPlenty;
};

// What is on a drive outlives each Device opened on it.
class SimulatedDrive {
 public:
  virtual ~SimulatedDrive() = default;
  virtual Status Open(std::shared_ptr<Device>* device) = 0;
  // Of the unflushed changes, keeps a random subset and tears some.
  virtual void LoseCache(Random& random) = 0;
};

// A drive that holds the bytes itself.
class Flash : public SimulatedDrive {
 public:
  // Makes a change that a copy of it, in another process, has made.
  virtual void Redo(const Change& change) = 0;
  // Changes a byte in the middle of a block or value that `written` wrote, if
  // it is still there. With `ruin`, any stretch of it.
  virtual void Rot(const Change& written, bool ruin, Random& random) = 0;
};

// Blocks, under the block back end.
class SimulatedDisk : public Flash {
 public:
  // It comes formatted.
  SimulatedDisk(PowerSupply& power, uint64_t bytes);

  Status Open(std::shared_ptr<Device>* device) override;
  void LoseCache(Random& random) override;

  void Redo(const Change& change) override;
  void Rot(const Change& written, bool ruin, Random& random) override;

  void Enlarge(uint64_t more_bytes) { blocks_ += more_bytes / kBlockSize; }
  uint64_t bytes_read() const { return bytes_read_; }
  std::vector<uint64_t> WrittenBlocks();
  std::vector<uint64_t> BlocksWith(std::string_view text);
  void Damage(uint64_t block, Random& random);

 private:
  class Connection;

  void Apply(const Change& change) REQUIRES(mutex_);

  PowerSupply& power_;
  std::atomic<uint64_t> blocks_;
  std::atomic<uint64_t> bytes_read_ = 0;
  Mutex mutex_;
  std::unordered_map<uint64_t, std::string> current_ GUARDED_BY(mutex_);
  // What a block has held since the last sync, before its current bytes.
  std::map<uint64_t, std::vector<std::string>> earlier_ GUARDED_BY(mutex_);
};

// Keys and values, with no checksums: a torn value reads back as it is, unless
// the limits promise ranged, and so checked, reads.
class SimulatedKvDrive : public Flash {
 public:
  SimulatedKvDrive(PowerSupply& power, const DeviceLimits& limits);

  Status Open(std::shared_ptr<Device>* device) override;
  void LoseCache(Random& random) override;
  void Redo(const Change& change) override;
  void Rot(const Change& written, bool ruin, Random& random) override;

 private:
  class Connection;
  using State = std::optional<std::string>;

  Status Apply(const Change& change) REQUIRES(mutex_);

  PowerSupply& power_;
  const std::shared_ptr<Device> current_;
  Mutex mutex_;
  // What a key has held since the last flush, before its current state.
  std::map<std::string, std::vector<State>> earlier_ GUARDED_BY(mutex_);
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_POWER_LOSS_H_
