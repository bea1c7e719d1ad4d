#ifndef KVRAID_KVRAID_REPAIR_DRIVE_UPKEEP_H_
#define KVRAID_KVRAID_REPAIR_DRIVE_UPKEEP_H_

#include <map>
#include <memory>

#include "devices/batch.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// The routine work on the files and drives under an array that is being
// written. Every few seconds each discards what has been freed, and looks
// whether it has been enlarged. Nobody waits for that, and a device that fails
// at it is not faulted. Not thread-safe.
class DriveUpkeep {
 public:
  explicit DriveUpkeep(const Membership& membership)
      : membership_(membership), after_crash_(!membership.label().clean) {}
  DriveUpkeep(const DriveUpkeep&) = delete;
  DriveUpkeep& operator=(const DriveUpkeep&) = delete;
  // Gives the work under way a moment to end, as it keeps its device open.
  ~DriveUpkeep();

  // Starts what is due.
  void Poll();

 private:
  struct Work {
    std::unique_ptr<Batch> batch;
    uint64_t deletes = 0;  // The device's count at its last flush from here.
    bool has_discarded = false;
  };

  const Membership& membership_;
  // Then what was freed last may never have been discarded.
  const bool after_crash_;
  std::map<const Device*, Work> work_;
  Deadline due_ = Clock::now() + kInterval;
  static constexpr std::chrono::seconds kInterval{5};
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_REPAIR_DRIVE_UPKEEP_H_
