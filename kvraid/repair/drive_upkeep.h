// Does the routine work on the files and drives under an array that is being
// written. Every few seconds each device discards the space that has been
// freed, and checks whether it has been enlarged. Nothing waits for that work,
// and a device that fails at it is not faulted.

#ifndef KVRAID_KVRAID_REPAIR_DRIVE_UPKEEP_H_
#define KVRAID_KVRAID_REPAIR_DRIVE_UPKEEP_H_

#include <map>
#include <memory>

#include "devices/batch.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// Not thread-safe.
class DriveUpkeep {
 public:
  explicit DriveUpkeep(const Membership& membership)
      : membership_(membership), after_crash_(!membership.label().clean) {}
  DriveUpkeep(const DriveUpkeep&) = delete;
  DriveUpkeep& operator=(const DriveUpkeep&) = delete;
  // Waits briefly for the work under way, since that keeps its device open.
  ~DriveUpkeep();

  // Starts whatever work is due, without waiting for it. Call it regularly.
  void Poll();

 private:
  struct Work {
    std::unique_ptr<Batch> batch;  // Null unless commands are under way.
    // The device's count of deletes when Poll() last flushed it.
    uint64_t deletes = 0;
    bool has_discarded = false;
  };

  const Membership& membership_;
  // After a crash, the space that was freed last may never have been discarded,
  // so each device's first discard covers all of its free space.
  const bool after_crash_;
  std::map<const Device*, Work> work_;
  Deadline due_ = Clock::now() + kInterval;
  static constexpr std::chrono::seconds kInterval{5};
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_DRIVE_UPKEEP_H_
