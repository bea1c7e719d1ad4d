// Each layer's parsers are in a file of their own. This is what those share.

#ifndef KVRAID_TESTS_FUZZ_LAYER_PARSERS_H_
#define KVRAID_TESTS_FUZZ_LAYER_PARSERS_H_

#include <cstddef>
#include <cstdint>
#include <span>

#include "tests/fuzz/parsers.h"

namespace kvraid::testing {

inline constexpr uint64_t kId = 7;  // Of the device or the array.
inline constexpr size_t kCrcSize = sizeof(uint32_t);

inline Verdict SoundIf(bool sound) {
  return sound ? Verdict::kAccepted : Verdict::kUnsound;
}

std::span<const Parser> DevicesParsers();
std::span<const Parser> KvraidParsers();
std::span<const Parser> MappingParsers();

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_FUZZ_LAYER_PARSERS_H_
