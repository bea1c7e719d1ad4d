// Turns a rados:// URL into a connection to Ceph. librados is reached through a
// module, libkvraid_rados.so, that is loaded only when a device needs it. So
// KVRAID runs where Ceph is not installed.

#ifndef KVRAID_DEVICES_RADOS_CONNECT_H_
#define KVRAID_DEVICES_RADOS_CONNECT_H_

#include <memory>
#include <string>

#include "devices/base/status.h"
#include "devices/rados/pool_namespace.h"

namespace kvraid::rados {

inline constexpr std::string_view kScheme = "rados://";

// Parses `url`, which must begin with kScheme.
Status ParseAddress(const std::string& url, Address* address);

// Loads the module, the first time, and connects. Returns NotSupported if the
// module or librados is not installed.
Status ConnectTo(const std::string& url,
                 std::unique_ptr<PoolNamespace>* connected);

// Returns the status for a result from librados, which is OK unless the result
// is negative.
Status StatusOf(std::string_view what, int64_t result);

}  // namespace kvraid::rados

#endif  // KVRAID_DEVICES_RADOS_CONNECT_H_
