#include "plugin/cli/last_status.h"

#include <fstream>
#include <nlohmann/json.hpp>

#include "devices/base/unix_time.h"
#include "kvraid/host/host_directory.h"

namespace kvraid {

std::string LastStatusPath(const std::string& array) {
  return (array + "/").append(HostDirectory::kLastStatus);
}

bool ReadLastStatus(const std::string& array, Message* status) {
  *status = Message::parse(std::ifstream(LastStatusPath(array)), nullptr,
                           /*allow_exceptions=*/false);
  return status->is_object() &&
         status->value("good_until", uint64_t{0}) >= UnixTime();
}

}  // namespace kvraid
