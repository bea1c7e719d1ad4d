#ifndef KVRAID_KVRAID_HOST_SPLIT_BRAIN_GUARD_H_
#define KVRAID_KVRAID_HOST_SPLIT_BRAIN_GUARD_H_

#include "kvraid/host/host_directory.h"
#include "kvraid/members/membership.h"

namespace kvraid {

// Where an array can do without half of its devices, as a mirror can, those
// that were left behind could open by themselves and serve old data: nothing on
// them tells that the others went on. So the host directory lists the members
// that are in sync. Each of those gets every label before a commit counts on
// it, and so any one of them proves that the newest label has been seen.
class SplitBrainGuard {
 public:
  explicit SplitBrainGuard(const HostDirectory& directory)
      : directory_(directory) {}

  // An error that names the devices to bring back, if the list shows that the
  // members at hand were left behind.
  Status Check(const Membership& membership) const;

  // Call it with a label that has passed Check(), and before one is written,
  // from one thread at a time. If the host's drive fails, the array goes on,
  // and an event says so.
  void Record(const Label& label, Membership& membership);

 private:
  const HostDirectory& directory_;
  bool failing_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_HOST_SPLIT_BRAIN_GUARD_H_
