// Random numbers for ids and salts.

#ifndef KVRAID_DEVICES_BASE_RANDOM_ID_H_
#define KVRAID_DEVICES_BASE_RANDOM_ID_H_

#include <cstdint>

namespace kvraid {

// Returns a non-zero number from the system's source of randomness.
uint64_t RandomId();

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_RANDOM_ID_H_
