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
// parity + 1 devices, then made, and then the record is deleted, each step
// durably. Thread-safe, for changes that have no object in common.
class Journal {
 public:
  // When it is not `enabled`, it only checks for room.
  Journal(DeviceSet& devices, bool enabled);

  // Finishes the changes that a crash cut short, and drops those not begun.
  Status Replay();

  // NoSpace changes nothing. A share of each device is kept for changes that
  // `free_space`, since they too must write before they delete. After any other
  // error, the next Replay() decides.
  Status Commit(const Changes& changes, bool free_space);

 private:
  // Bytes on each device.
  using Room = std::vector<uint64_t>;

  std::vector<Address> CopiesOf(int slot, uint32_t chunk) const;
  Changes Record(int slot, const Changes& changes);
  Status ReplaySlot(int slot);
  Status Apply(const Changes& changes, Changes record);

  int TakeSlot();
  void ReturnSlot(int slot);
  Status Promise(const Changes& changes, const Changes& record, bool free_space,
                 Room* room);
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
