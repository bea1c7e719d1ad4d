// Divides a store's groups into value files, for a checkpoint or backup.
//
// An incremental backup copies again any value file that has changed. So the
// boundaries of the last copy are kept, and new groups go into new value files.
// When the files become too many, the smallest neighbours are joined, but one
// copy never joins more than a thirty-second of the values, or 256 MiB.

#ifndef KVRAID_MAPPING_VALUE_FILES_BOUNDARIES_H_
#define KVRAID_MAPPING_VALUE_FILES_BOUNDARIES_H_

#include <functional>
#include <span>
#include <vector>

#include "kvraid/store/value_store.h"

namespace kvraid {

// A walk over some groups: it calls its argument for each, in the order of
// their addresses. It can be run more than once.
using GroupWalk =
    std::function<void(const std::function<void(const ValueGroup&)>&)>;

// Returns the boundaries at which the value files of a copy end, in order. A
// value file has the groups whose first addresses are below its boundary, and
// not below the previous boundary. `earlier` has the boundaries of the last
// copy, in order.
std::vector<GroupId> ChooseBoundaries(const GroupWalk& groups,
                                      std::span<const GroupId> earlier);

// Calls `choose_boundaries` on the store's sealed groups below `end`, and
// visits each value file that results, with its name, range and groups. Even
// with no groups there is one value file, to show that none was lost.
Status ForEachValueFile(
    const ValueStore& store, Address end,
    const std::function<std::vector<GroupId>(const GroupWalk&)>&
        choose_boundaries,
    const std::function<Status(const std::string& name, AddressRange,
                               std::span<const ValueGroup>)>& visit);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUE_FILES_BOUNDARIES_H_
