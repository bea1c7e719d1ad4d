#ifndef KVRAID_DEVICES_RADOS_CONNECT_H_
#define KVRAID_DEVICES_RADOS_CONNECT_H_

#include <memory>
#include <string>

#include "devices/base/status.h"
#include "devices/rados/pool_namespace.h"

namespace kvraid::rados {

inline constexpr std::string_view kScheme = "rados://";

Status ParseAddress(const std::string& url, Address* address);

// Loads the module, the first time, and connects. NotSupported if the module or
// librados is not installed.
Status ConnectTo(const std::string& url,
                 std::unique_ptr<PoolNamespace>* connected);

// The error for a result of librados's. It is OK unless that is negative.
Status StatusOf(std::string_view what, int64_t result);

}  // namespace kvraid::rados

#endif  // KVRAID_DEVICES_RADOS_CONNECT_H_
