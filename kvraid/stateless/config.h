#ifndef KVRAID_KVRAID_STATELESS_CONFIG_H_
#define KVRAID_KVRAID_STATELESS_CONFIG_H_

#include <chrono>
#include <cstdint>
#include <map>
#include <string>
#include <string_view>

#include "devices/base/status.h"
#include "kvraid/erasure/erasure_code.h"

namespace kvraid::stateless {

// How a value is protected. The numbers are stored.
enum class Mechanism : uint8_t {
  kHashing = 0,       // One copy: no protection.
  kReplication = 1,   // Whole copies.
  kSplitting = 2,     // Erasure coded by itself.
  kPacking = 3,       // Erasure coded with other values, as in KVMD.
  kStripeFinder = 4,  // The same, with StripeFinder's metadata.
};
inline constexpr int kMechanisms = 5;

std::string_view NameOf(Mechanism mechanism);
Status ParseMechanism(std::string_view name, Mechanism* mechanism);

struct Config {
  // Reads `name = value` lines over the defaults. An error names its line.
  // Load() refuses a file with none, which is more likely lost than meant.
  static Status Parse(std::string_view text, Config* config);
  static Status Load(const std::string& path, Config* config);

  // InvalidArgument unless it is possible on that many devices.
  Status Validate(size_t devices) const;
  Mechanism MechanismFor(uint64_t value_size) const;
  int ReplicaCount() const;
  int CloneCount() const;

  // These three are fixed when the virtual device is created.
  Geometry geometry;
  int replicas = 0;         // Copies under replication; 0 is parity + 1.
  int metadata_clones = 0;  // For each packed key; 0 is parity + 1.

  // A value takes the mechanism of the smallest size in `up_to` that it does
  // not exceed, and failing that `mechanism`.
  Mechanism mechanism = Mechanism::kSplitting;
  std::map<uint64_t, Mechanism> up_to;

  // The mean number of entries in a finder object.
  int finder_entries = 16;
  // How long a new key waits for a full stripe.
  std::chrono::microseconds pack_wait{1000};
  // Makes each store and delete atomic and durable, through a journal. Without
  // it the devices see only the commands that the papers describe.
  bool crash_safe = true;
  // Gives up what cannot be read now: an opening drops such journal records,
  // and a rebuild or scrub reports such values as lost and carries on.
  bool abandon_unreadable = false;
  // Threads that run asynchronous calls, and how many calls may be unfinished.
  int threads = 8;
  int queue_depth = 256;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_CONFIG_H_
