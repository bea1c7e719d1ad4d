// Work on an array's packed databases, whether or not they are open.

#ifndef KVRAID_PLUGIN_ADMIN_DATABASES_H_
#define KVRAID_PLUGIN_ADMIN_DATABASES_H_

#include <functional>
#include <span>
#include <string>

#include "mapping/mount/mount.h"

namespace kvraid {

// Each `directory` is below the array's root.

// Visits the column family and key of each value that can no longer be read
// because it is in one of the `lost` groups, which are in order.
Status ForEachLostKey(
    Mount& mount, const std::string& directory, std::span<const GroupId> lost,
    const std::function<void(const std::string&, std::string_view)>& visit);

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_DATABASES_H_
