// Lists the keys of a Key Value namespace. One List command returns a page of
// keys, from a given key on. Both functions block.

#ifndef KVRAID_DEVICES_NVME_KEY_LIST_H_
#define KVRAID_DEVICES_NVME_KEY_LIST_H_

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "devices/nvme/identify.h"

namespace kvraid::nvme {

// Gets one page of keys, from `start` on, or from the first key if `start` is
// empty. If `start` is absent, controllers differ in where they begin.
Status ListPage(const Namespace& space, std::string_view start,
                std::vector<std::string>* keys);

// Implements Device::List(). Returns Busy if it loses its position, which
// happens only if about a page of keys is deleted between one command and the
// next.
Status ListKeys(const Namespace& space,
                const std::function<void(std::string_view)>& visit);

}  // namespace kvraid::nvme

#endif  // KVRAID_DEVICES_NVME_KEY_LIST_H_
