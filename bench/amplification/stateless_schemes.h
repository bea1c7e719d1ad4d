// The schemes that KVRAID is compared with, on memory devices.

#ifndef KVRAID_BENCH_AMPLIFICATION_STATELESS_SCHEMES_H_
#define KVRAID_BENCH_AMPLIFICATION_STATELESS_SCHEMES_H_

#include <memory>

#include "bench/amplification/scheme.h"
#include "kvraid/stateless/config.h"

namespace kvraid::bench {

// KVMD's mechanisms, each alone.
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

std::optional<stateless::Mechanism> MechanismOf(std::string_view scheme);

// They have no limit.
Scheme::Devices NewMemoryDevices(int count);

// With `mechanism` for all values, unless there is a configuration file.
Status NewKvmdScheme(const SchemeOptions& options,
                     stateless::Mechanism mechanism,
                     std::unique_ptr<Scheme>* scheme);

Status NewSmallWriteScheme(const SchemeOptions& options,
                           std::unique_ptr<Scheme>* scheme);

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_AMPLIFICATION_STATELESS_SCHEMES_H_
