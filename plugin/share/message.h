// The type of the requests that are made of an array, and of their answers. A
// request is a JSON object whose "operation" field says what to do.

#ifndef KVRAID_PLUGIN_SHARE_MESSAGE_H_
#define KVRAID_PLUGIN_SHARE_MESSAGE_H_

#include <nlohmann/json_fwd.hpp>

namespace kvraid {

// Its strings hold arbitrary bytes, and need not be UTF-8.
using Message = nlohmann::ordered_json;

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_SHARE_MESSAGE_H_
