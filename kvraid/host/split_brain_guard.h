// Keeps devices that were left behind from opening by themselves and serving
// old data. That could happen where an array can do without half of its
// devices, as a mirror can, because nothing on those devices tells that the
// others went on.
//
// The host directory therefore lists the members that are in sync. Each of them
// gets every label before a commit relies on that label, so finding any one of
// them proves that the newest label has been seen. Without the list there is no
// such protection.

#ifndef KVRAID_KVRAID_HOST_SPLIT_BRAIN_GUARD_H_
#define KVRAID_KVRAID_HOST_SPLIT_BRAIN_GUARD_H_

#include "kvraid/host/host_directory.h"
#include "kvraid/members/membership.h"

namespace kvraid {

class SplitBrainGuard {
 public:
  explicit SplitBrainGuard(const HostDirectory& directory)
      : directory_(directory) {}

  // Returns an IOError that names the devices to bring back, if the list shows
  // that the members that are present were left behind. It also fails if the
  // list is unreadable while a member is missing.
  Status Check(const Membership& membership) const;

  // Lists the members that `label` has in sync. Call it once a label has passed
  // Check(), and before each new label is written, from one thread at a time.
  // If the host's drive fails the write, the array goes on, and an event says
  // so.
  void Record(const Label& label, Membership& membership);

 private:
  const HostDirectory& directory_;
  bool failing_ = false;  // Whether the last write of the list failed.
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_HOST_SPLIT_BRAIN_GUARD_H_
