// Tells the drives under the members which space is free (TRIM), so that their
// own garbage collection need not copy it. A discard is only advice, so a
// failure is not reported, and faults no member.

#ifndef KVRAID_KVRAID_MEMBERS_DISCARD_H_
#define KVRAID_KVRAID_MEMBERS_DISCARD_H_

#include <chrono>

#include "kvraid/members/membership.h"

namespace kvraid {

// Whether the option `discard` applies to the device.
bool WantsDiscards(const Device& device, const ArrayOptions& options);

// Discards the space of deleted objects on the members in use, or with
// `everything` all of their free space. It returns after about `limit`. What is
// left then can be discarded later, as long as the devices stay open.
void DiscardFreeSpace(
    const Membership& membership, bool everything,
    std::chrono::milliseconds limit = std::chrono::seconds(30));

// Discards all free space. Call it after devices have joined, since they may be
// full of what they held before. After a few seconds it leaves the rest to
// DriveUpkeep, in the background.
inline void DiscardNewDevices(const Membership& membership) {
  DiscardFreeSpace(membership, /*everything=*/true, std::chrono::seconds(5));
}

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_DISCARD_H_
