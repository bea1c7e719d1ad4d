// Tells whether the array has been written through another host directory since
// it was last held through this one. If so, this directory's placeholders
// describe a past state, and must not be taken for an operator's `rm` or `mv`.
//
// The directory stores the number of the last epoch that it knows of. That file
// is written after the labels have reserved the number, and before they point
// to a journal root in that epoch, which is when the epoch's changes take
// effect. So wherever a crash falls, the stored number of a current directory
// lies between the root's epoch and the label's.

#ifndef KVRAID_KVRAID_HOST_HOST_EPOCH_H_
#define KVRAID_KVRAID_HOST_HOST_EPOCH_H_

#include <cstdint>

#include "kvraid/host/host_directory.h"
#include "kvraid/members/label.h"

namespace kvraid {

class HostEpoch {
 public:
  // `found` is the label that the array is opened with.
  HostEpoch(const HostDirectory& directory, const Label& found);

  // Whether the directory was out of date when the array was opened.
  bool was_outdated() const { return was_outdated_; }

  // Brings an outdated directory up to date: drops its list of placeholders, so
  // that they are made anew, and records the epoch. A holder calls it before it
  // writes to the array.
  Status CatchUp(const Label& found);
  // Stores the epoch of `label`'s root. Call it before each label is written,
  // from one thread at a time. If the host's drive fails the write, the
  // directory is later taken to be out of date.
  void Record(const Label& label);

 private:
  const HostDirectory& directory_;
  uint64_t epoch_ = 0;  // What the directory has, or 0 if that is unknown.
  bool was_outdated_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_HOST_HOST_EPOCH_H_
