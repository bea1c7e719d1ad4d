// The mechanism of splitting. Each segment (see object.h) is cut into equal
// data shards, which go with their parity on devices in a row, starting at its
// primary. A read combines only shards that have the same stamp, and so never
// mixes two versions of a value.

#ifndef KVRAID_KVRAID_STATELESS_SPLITTING_H_
#define KVRAID_KVRAID_STATELESS_SPLITTING_H_

#include <memory>

#include "kvraid/stateless/layout.h"

namespace kvraid::stateless {

// `devices` must outlive the result.
std::unique_ptr<Layout> NewSplitting(const DeviceSet& devices);

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_SPLITTING_H_
