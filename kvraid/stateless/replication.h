// The mechanisms of replication and hashing. Each segment (see object.h) is
// stored as identical objects on devices in a row, starting at its primary.
// Hashing is replication with one copy.

#ifndef KVRAID_KVRAID_STATELESS_REPLICATION_H_
#define KVRAID_KVRAID_STATELESS_REPLICATION_H_

#include <memory>

#include "kvraid/stateless/layout.h"

namespace kvraid::stateless {

// `mechanism` is what the objects' headers say. `devices` must outlive the
// result.
std::unique_ptr<Layout> NewReplication(const DeviceSet& devices,
                                       Mechanism mechanism, int copies);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_REPLICATION_H_
