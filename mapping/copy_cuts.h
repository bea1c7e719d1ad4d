#ifndef KVRAID_MAPPING_COPY_CUTS_H_
#define KVRAID_MAPPING_COPY_CUTS_H_

#include <span>
#include <vector>

#include "kvraid/store/value_store.h"

namespace kvraid {

// Decides where the parts of a copy end: each has the groups whose first
// addresses are below its cut, and that the one before lacks. `groups` and
// `earlier` are in order.
//
// A backup takes again any part that has changed. So the `earlier` cuts are
// kept, and new groups go into new parts. When parts become too many, the
// smallest neighbours are joined, but never more than a thirty-second of the
// values, or 256 MiB, for one copy.
std::vector<GroupId> ChooseCuts(std::span<const HeldGroup> groups,
                                std::span<const GroupId> earlier);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COPY_CUTS_H_
