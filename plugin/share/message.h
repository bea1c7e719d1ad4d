#ifndef KVRAID_PLUGIN_SHARE_MESSAGE_H_
#define KVRAID_PLUGIN_SHARE_MESSAGE_H_

#include <nlohmann/json_fwd.hpp>

namespace kvraid {

// A request to an array or its answer. Strings are bytes, and need not be
// UTF-8.
using Message = nlohmann::ordered_json;

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_SHARE_MESSAGE_H_
