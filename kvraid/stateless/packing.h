#ifndef KVRAID_KVRAID_STATELESS_PACKING_H_
#define KVRAID_KVRAID_STATELESS_PACKING_H_

#include <memory>
#include <vector>

#include "kvraid/stateless/layout.h"
#include "kvraid/stateless/stripe.h"

namespace kvraid::stateless {

// Each piece whole on its primary device, and parity for stripes of them. A
// stripe never changes: to replace or remove a member, the rest are regrouped.
// `index` must outlive the result.
std::unique_ptr<Layout> NewPacking(DeviceSet& devices, Mechanism mechanism,
                                   StripeIndex& index);

// The longest key with which a stripe's record leaves room for its parity.
size_t MaxPackedKeySize(const Shape& shape);

// The devices that should give a piece each to the next stripe, from how many
// are waiting on each: up to `data` of them, the longest queues first.
std::vector<int> ChooseDevices(const std::vector<size_t>& waiting, int data);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_PACKING_H_
