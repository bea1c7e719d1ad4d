// The schemes that KVRAID is compared with: KVMD's mechanisms and small writes.
// Each is wrapped as a Scheme, on devices in memory.

#ifndef KVRAID_BENCH_AMPLIFICATION_STATELESS_SCHEMES_H_
#define KVRAID_BENCH_AMPLIFICATION_STATELESS_SCHEMES_H_

#include <memory>

#include "bench/amplification/scheme.h"
#include "kvraid/stateless/config.h"

namespace kvraid::bench {

// A scheme that uses one of KVMD's mechanisms for all values.
struct StandaloneScheme {
  std::string_view name;
  stateless::Mechanism mechanism;
};
inline constexpr StandaloneScheme kStandaloneSchemes[] = {
    {"hashing", stateless::Mechanism::kHashing},
    {"replication", stateless::Mechanism::kReplication},
    {"splitting", stateless::Mechanism::kSplitting},
    {"kvmd-packing", stateless::Mechanism::kPacking},
    {"stripefinder", stateless::Mechanism::kStripeFinder}};

// Returns the mechanism of the standalone scheme with that name, if there is
// one.
std::optional<stateless::Mechanism> MechanismOf(std::string_view scheme);

// Returns `count` devices in memory, of unlimited capacity.
Scheme::Devices NewMemoryDevices(int count);

// Makes a KVMD that uses `mechanism` for all values, unless `options` names a
// configuration file.
Status NewKvmdScheme(const SchemeOptions& options,
                     stateless::Mechanism mechanism,
                     std::unique_ptr<Scheme>* scheme);

Status NewSmallWriteScheme(const SchemeOptions& options,
                           std::unique_ptr<Scheme>* scheme);

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_AMPLIFICATION_STATELESS_SCHEMES_H_
