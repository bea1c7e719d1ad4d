// Finds which keys of a packed database have lost their values, whether or not
// the database is open. A scrub or a rebuild reports them to the operator.

#ifndef KVRAID_PLUGIN_ADMIN_DATABASES_H_
#define KVRAID_PLUGIN_ADMIN_DATABASES_H_

#include <functional>
#include <span>
#include <string>

#include "mapping/mount/mount.h"

namespace kvraid {

// Calls `visit` with the column family's name and the key of each value that
// can no longer be read because of the `lost` groups, which must be sorted.
// `directory` is the database's path below the array's root.
Status ForEachLostKey(
    Mount& mount, const std::string& directory, std::span<const GroupId> lost,
    const std::function<void(const std::string&, std::string_view)>& visit);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_DATABASES_H_
