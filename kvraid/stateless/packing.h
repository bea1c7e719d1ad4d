// The mechanisms of packing and StripeFinder, which differ only in their
// StripeIndex. Each segment (see object.h) is stored whole on its primary
// device, and segments with different primaries form a stripe, which has parity
// objects.
//
// A stripe never changes. To replace or remove a member, the stripe is
// dissolved and its other members are regrouped into a new one.

#ifndef KVRAID_KVRAID_STATELESS_PACKING_H_
#define KVRAID_KVRAID_STATELESS_PACKING_H_

#include <memory>
#include <vector>

#include "kvraid/stateless/layout.h"
#include "kvraid/stateless/stripe.h"

namespace kvraid::stateless {

// `devices` and `index` must outlive the result.
std::unique_ptr<Layout> NewPacking(DeviceSet& devices, Mechanism mechanism,
                                   StripeIndex& index);

// Returns the size of the longest key with which a stripe's record still leaves
// room for the parity in one object.
size_t MaxPackedKeySize(const Shape& shape);

// Returns the devices that should each give a segment to the next stripe: up to
// `data` of them, the longest queues first. `waiting` has the length of each
// device's queue.
std::vector<int> ChooseDevices(const std::vector<size_t>& waiting, int data);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_PACKING_H_
