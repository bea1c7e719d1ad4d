#include "devices/base/random_id.h"

#include <random>

namespace kvraid {

uint64_t RandomId() {
  std::random_device source;
  return std::uniform_int_distribution<uint64_t>(1)(source);
}

}  // namespace kvraid
