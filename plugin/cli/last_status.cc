#include "plugin/cli/last_status.h"

#include <ctime>
#include <fstream>
#include <nlohmann/json.hpp>

#include "kvraid/host/host_directory.h"

namespace kvraid {

std::string LastStatusPath(const std::string& array) {
  return (array + "/").append(HostDirectory::kLastStatus);
}

bool ReadLastStatus(const std::string& array, Message* status) {
  *status = Message::parse(std::ifstream(LastStatusPath(array)), nullptr,
                           /*allow_exceptions=*/false);
  return status->is_object() && status->value("good_until", uint64_t{0}) >=
                                    static_cast<uint64_t>(std::time(nullptr));
}

}  // namespace kvraid
