// Makes changes to many objects atomic and durable. The changes are first
// recorded on parity + 1 devices, then marked as begun, and then made. Last,
// the record and its marks are deleted. Each step is durable before the next
// begins, so after a crash Replay() can finish the changes or drop them.

#ifndef KVRAID_KVRAID_STATELESS_JOURNAL_H_
#define KVRAID_KVRAID_STATELESS_JOURNAL_H_

#include <cstdint>
#include <deque>
#include <vector>

#include "devices/base/mutex.h"
#include "kvraid/stateless/device_set.h"
#include "kvraid/stateless/object.h"

namespace kvraid::stateless {

// Thread-safe, for changes that have no object in common.
class Journal {
 public:
  // If it is not `enabled`, Commit() checks for room and then writes the
  // changes directly, without a flush.
  Journal(DeviceSet& devices, bool enabled);

  // Finishes the changes that a crash cut short, and drops those whose record
  // is incomplete. If the record of changes that were begun cannot be read, it
  // fails and writes nothing, unless `abandon` tells it to drop such records.
  Status Replay(bool abandon);

  // Makes all of `changes` or none. NoSpace changes nothing. After any other
  // error, the next Replay() decides. Set `free_space` for changes that free
  // space: they too must write before they delete, so a share of each device is
  // kept for them.
  Status Commit(const Changes& changes, bool free_space);

 private:
  // A number of bytes for each device.
  using Room = std::vector<uint64_t>;

  // What a crash left in a slot. A slot is a set of object keys that one commit
  // at a time uses for its record.
  struct Remains {
    Changes objects;  // Every copy and mark that may be there, to be deleted.
    Changes missing;  // The copies that are absent or damaged, to be written.
    Changes changes;  // What the record says. Empty unless it is whole.
  };

  // These return the addresses of the copies of one chunk of a slot's record,
  // and of the slot's marks.
  std::vector<Address> CopiesOf(int slot, uint32_t chunk) const;
  std::vector<Address> MarksOf(int slot) const;
  // These return the writes that store a slot's marks, and its record.
  Changes Marks(int slot) const;
  Changes Record(int slot, const Changes& changes);
  Status ReadSlot(int slot, bool abandon, Remains* remains) const;
  // Marks `changes` as begun, makes them, and then deletes the marks and the
  // objects in `record`. The record must be durable.
  Status Apply(int slot, const Changes& changes, Changes record);

  // Waits for a free slot.
  int TakeSlot();
  void ReturnSlot(int slot);
  // Reserves the space that a commit will write, and adds it to `room` for
  // Release(). Returns NoSpace if a device has too little.
  Status Promise(int slot, const Changes& changes, const Changes& record,
                 bool free_space, Room* room);
  void Release(const Room& room);

  DeviceSet& devices_;
  const bool enabled_;

  Mutex mutex_;
  CondVar slot_returned_;
  std::deque<int> free_slots_ GUARDED_BY(mutex_);
  Room promised_ GUARDED_BY(mutex_);  // Reserved for commits in flight.
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_JOURNAL_H_
