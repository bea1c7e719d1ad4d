#ifndef KVRAID_MAPPING_VALUE_FILES_BOUNDARIES_H_
#define KVRAID_MAPPING_VALUE_FILES_BOUNDARIES_H_

#include <functional>
#include <span>
#include <vector>

#include "kvraid/store/value_store.h"

namespace kvraid {

// Calls its argument for each of some groups, in order.
using GroupWalk =
    std::function<void(const std::function<void(const ValueGroup&)>&)>;

// Decides where the parts of a copy end: each has the groups whose first
// addresses are below its cut, and that the one before lacks. `earlier` is in
// order.
//
// A backup takes again any part that has changed. So the `earlier` cuts are
// kept, and new groups go into new parts. When parts become too many, the
// smallest neighbours are joined, but never more than a thirty-second of the
// values, or 256 MiB, for one copy.
std::vector<GroupId> ChooseBoundaries(const GroupWalk& groups,
                                      std::span<const GroupId> earlier);

// Has `choose_boundaries` cut the store's sealed groups below `end`, and visits
// each part. Even with no groups there is one, to show that none was lost.
Status ForEachValueFile(
    const ValueStore& store, Address end,
    const std::function<std::vector<GroupId>(const GroupWalk&)>&
        choose_boundaries,
    const std::function<Status(const std::string& name, AddressRange,
                               std::span<const ValueGroup>)>& visit);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUE_FILES_BOUNDARIES_H_
