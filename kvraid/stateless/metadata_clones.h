#ifndef KVRAID_KVRAID_STATELESS_METADATA_CLONES_H_
#define KVRAID_KVRAID_STATELESS_METADATA_CLONES_H_

#include <memory>

#include "kvraid/stateless/stripe.h"

namespace kvraid::stateless {

// KVMD's index: each member has clones of the stripe record, under its own key,
// on the devices after its primary.
std::unique_ptr<StripeIndex> NewMetadataClones(const DeviceSet& devices);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_METADATA_CLONES_H_
