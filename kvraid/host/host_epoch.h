#ifndef KVRAID_KVRAID_HOST_HOST_EPOCH_H_
#define KVRAID_KVRAID_HOST_HOST_EPOCH_H_

#include <cstdint>

#include "kvraid/host/host_directory.h"
#include "kvraid/members/label.h"

namespace kvraid {

// Tells whether the array has been written through another host directory since
// this one last held it. This one's placeholders then describe a past state,
// and must not be taken for an operator's `rm` or `mv`.
//
// The directory has the number of the last epoch that it knows of. That is
// written after the labels have reserved the number, and before a label's root
// makes any change in the epoch count. So no crash leaves the two in doubt.
class HostEpoch {
 public:
  // `found` is the label that the array is opened with.
  HostEpoch(const HostDirectory& directory, const Label& found);

  // Whether the directory was out of date when the array was opened.
  bool was_outdated() const { return was_outdated_; }

  // For a holder, before it writes. If the directory was out of date, this
  // drops its list of placeholders, so that they are made anew.
  Status CatchUp(const Label& found);
  // Call it before each label is written, from one thread at a time. If the
  // host's drive fails, the directory later passes for out of date.
  void Record(const Label& label);

 private:
  const HostDirectory& directory_;
  uint64_t epoch_ = 0;
  bool was_outdated_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_HOST_HOST_EPOCH_H_
