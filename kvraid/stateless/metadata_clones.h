// KVMD's way from a packed key to its stripe. Each member of a stripe has
// clones of the whole stripe record, under its own key, on the devices after
// its primary.

#ifndef KVRAID_KVRAID_STATELESS_METADATA_CLONES_H_
#define KVRAID_KVRAID_STATELESS_METADATA_CLONES_H_

#include <memory>

#include "kvraid/stateless/stripe.h"

namespace kvraid::stateless {

// `devices` must outlive the result.
std::unique_ptr<StripeIndex> NewMetadataClones(const DeviceSet& devices);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_METADATA_CLONES_H_
