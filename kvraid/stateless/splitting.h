#ifndef KVRAID_KVRAID_STATELESS_SPLITTING_H_
#define KVRAID_KVRAID_STATELESS_SPLITTING_H_

#include <memory>

#include "kvraid/stateless/layout.h"

namespace kvraid::stateless {

// Equal data shards and their parity, on devices in a row. Only shards with
// the same stamp are combined.
std::unique_ptr<Layout> NewSplitting(const DeviceSet& devices);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_SPLITTING_H_
