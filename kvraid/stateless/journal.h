#ifndef KVRAID_KVRAID_STATELESS_JOURNAL_H_
#define KVRAID_KVRAID_STATELESS_JOURNAL_H_

#include <cstdint>
#include <deque>
#include <vector>

#include "devices/base/mutex.h"
#include "kvraid/stateless/device_set.h"
#include "kvraid/stateless/object.h"

namespace kvraid::stateless {

// Makes changes to many objects happen together. They are first recorded on
// parity + 1 devices, then marked as begun, then made, and then the record and
// its mark are deleted, each step durably. Thread-safe, for changes that have
// no object in common.
class Journal {
 public:
  // When it is not `enabled`, it only checks for room.
  Journal(DeviceSet& devices, bool enabled);

  // Finishes the changes that a crash cut short, and drops those not begun.
  // If one that was begun cannot be read, it fails and changes nothing, unless
  // it is to `abandon` such changes.
  Status Replay(bool abandon);

  // NoSpace changes nothing. A share of each device is kept for changes that
  // `free_space`, since they too must write before they delete. After any other
  // error, the next Replay() decides.
  Status Commit(const Changes& changes, bool free_space);

 private:
  // Bytes on each device.
  using Room = std::vector<uint64_t>;

  // What a crash left in a slot.
  struct Remains {
    Changes objects;  // Every copy and mark that may be there.
    Changes missing;  // The copies that are not.
    Changes changes;  // None unless the record is whole.
  };

  std::vector<Address> CopiesOf(int slot, uint32_t chunk) const;
  std::vector<Address> MarksOf(int slot) const;
  Changes Marks(int slot) const;
  Changes Record(int slot, const Changes& changes);
  Status ReadSlot(int slot, bool abandon, Remains* remains) const;
  // Makes `changes`, whose record is durable, and deletes `record`.
  Status Apply(int slot, const Changes& changes, Changes record);

  int TakeSlot();
  void ReturnSlot(int slot);
  Status Promise(int slot, const Changes& changes, const Changes& record,
                 bool free_space, Room* room);
  void Release(const Room& room);

  DeviceSet& devices_;
  const bool enabled_;

  Mutex mutex_;
  CondVar slot_returned_;
  std::deque<int> free_slots_ GUARDED_BY(mutex_);
  Room promised_ GUARDED_BY(mutex_);  // To commits in flight.
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_JOURNAL_H_
