// The List command. Both functions block.

#ifndef KVRAID_DEVICES_NVME_KEY_LIST_H_
#define KVRAID_DEVICES_NVME_KEY_LIST_H_

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "devices/nvme/identify.h"

namespace kvraid::nvme {

// What one command yields: keys from `start` on, or from the first if it is
// empty. If `start` is absent, controllers differ in where they begin.
Status ListPage(const Namespace& space, std::string_view start,
                std::vector<std::string>* keys);

// As Device::List(). Busy if it loses its place, which takes the deletion of
// about a page of keys between one command and the next.
Status ListKeys(const Namespace& space,
                const std::function<void(std::string_view)>& visit);

}  // namespace kvraid::nvme

#endif  // KVRAID_DEVICES_NVME_KEY_LIST_H_
