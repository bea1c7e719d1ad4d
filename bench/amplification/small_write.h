// The "small write" scheme that the KVRAID paper compares with. A record has a
// slot in a parity group, and each write updates its data and the group's
// parity in place.
//
// It is for the benchmark only. It has a write hole, and its map from keys to
// slots is in memory, so it cannot be opened again.

#ifndef KVRAID_BENCH_AMPLIFICATION_SMALL_WRITE_H_
#define KVRAID_BENCH_AMPLIFICATION_SMALL_WRITE_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "devices/base/mutex.h"
#include "kvraid/erasure/erasure_code.h"
#include "kvraid/stateless/device_set.h"
#include "kvraid/stateless/key_locks.h"
#include "kvraid/stateless/shards.h"

namespace kvraid::bench {

// Thread-safe.
class SmallWrite {
 public:
  // The devices must be empty.
  static Status Create(Geometry geometry, const stateless::Devices& devices,
                       std::unique_ptr<SmallWrite>* scheme);

  // Writes a record. The parity changes by the difference between the old value
  // and the new, so the old one is read, unless the caller passes it.
  Status Store(std::string_view key, std::string_view value,
               std::optional<std::string_view> old_value = {});
  Status Retrieve(std::string_view key, std::string* value);
  Status Delete(std::string_view key);
  Status Flush() { return devices_->Flush(); }
  // Puts `replacement` in the place of device `index`, and writes to it that
  // device's share of every group.
  Status Rebuild(int index, const std::shared_ptr<Device>& replacement);

 private:
  // The size and checksum of a slot's record. An empty slot has no object, and
  // counts as zeros in the parity.
  using Fingerprint = stateless::Fingerprint;
  using Group = std::vector<Fingerprint>;
  using Strings = std::vector<std::string>;

  SmallWrite(Geometry geometry, std::unique_ptr<stateless::DeviceSet> devices);

  stateless::Address AddressOf(uint64_t group, int position) const;
  Group FingerprintsOf(uint64_t group) const;
  // Returns the key's slot. If it has none, gives it one if `allocate` is set,
  // and otherwise returns nothing.
  std::optional<uint64_t> SlotOf(const std::string& key, bool allocate);
  // Records what the key's slot now holds, and frees the slot if that is
  // nothing.
  void Remember(const std::string& key, uint64_t slot, Fingerprint record);

  // Reads the records of the group, and reconstructs those that cannot be read.
  Status ReadGroup(uint64_t group, Strings* records) const;
  // XORs the parity of `records` into `parity`.
  void AddToParity(const Strings& records, Strings* parity) const;
  // Computes the parity that the group will have once `record` is in `slot`.
  Status NewParity(uint64_t slot, const std::string& record,
                   std::optional<std::string> old_record,
                   Strings* parity) const;
  Status WriteSlot(uint64_t slot, const std::string& record,
                   std::optional<std::string> old_record);
  // Writes the key's record. An empty record deletes the key.
  Status Write(const std::string& key, const std::string& record,
               std::optional<std::string> old_record);
  Status ReadSlot(uint64_t slot, std::string* record);
  Status Refill(int index);

  const int data_;
  const int parity_;
  const ErasureCode code_;
  const std::unique_ptr<stateless::DeviceSet> devices_;
  stateless::KeyLocks key_locks_;
  stateless::KeyLocks group_locks_;  // Taken after the key's lock.

  mutable Mutex mutex_;
  std::unordered_map<std::string, uint64_t> slots_ GUARDED_BY(mutex_);
  std::vector<Fingerprint> fingerprints_ GUARDED_BY(mutex_);  // By slot.
  std::vector<uint64_t> free_slots_ GUARDED_BY(mutex_);
};

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_AMPLIFICATION_SMALL_WRITE_H_
