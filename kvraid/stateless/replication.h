#ifndef KVRAID_KVRAID_STATELESS_REPLICATION_H_
#define KVRAID_KVRAID_STATELESS_REPLICATION_H_

#include <memory>

#include "kvraid/stateless/layout.h"

namespace kvraid::stateless {

// Identical objects on `copies` devices in a row. Hashing is one copy.
std::unique_ptr<Layout> NewReplication(const DeviceSet& devices,
                                       Mechanism mechanism, int copies);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_REPLICATION_H_
