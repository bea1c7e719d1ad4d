// Writes and erases the labels on an array's devices. The two copies on a
// device are written one after the other, so a crash can tear at most one of
// them.

#ifndef KVRAID_KVRAID_MEMBERS_LABEL_WRITER_H_
#define KVRAID_KVRAID_MEMBERS_LABEL_WRITER_H_

#include <memory>

#include "kvraid/members/membership.h"

namespace kvraid {

// Writes the current membership, with `epoch`, `root` and `clean`, durably to
// both copies of the label on every member in use. Damage to either copy
// therefore never brings back an earlier root. A member that fails the write is
// faulted, and the labels are written again to say so. Returns an error if the
// array has failed.
Status WriteLabels(Membership& membership, uint32_t epoch, JournalRoot root,
                   bool clean = false);

// Deletes the labels of a device that has left the array, so that it can be
// reused and no longer opens as a member. The device may be failing, so errors
// and timeouts are ignored.
void EraseLabels(const Membership& membership,
                 const std::shared_ptr<Device>& device);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_LABEL_WRITER_H_
