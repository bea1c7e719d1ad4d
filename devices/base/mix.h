// A fast hash of a 64-bit number.

#ifndef KVRAID_DEVICES_BASE_MIX_H_
#define KVRAID_DEVICES_BASE_MIX_H_

#include <cstdint>

namespace kvraid {

// The finaliser of SplitMix64: each bit of the result depends on all of `bits`.
constexpr uint64_t Mix(uint64_t bits) {
  bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
  bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
  return bits ^ bits >> 31;
}

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_MIX_H_
