// The settings of a Kvmd, and the mechanisms by which it can protect a value.
// docs/stateless.md describes each setting, and the configuration file.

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

// How a value is protected. The numbers are stored on the devices, so they must
// not change.
enum class Mechanism : uint8_t {
  kHashing = 0,       // One copy: no protection.
  kReplication = 1,   // Whole copies.
  kSplitting = 2,     // Erasure coded by itself.
  kPacking = 3,       // Erasure coded with other values, as in KVMD.
  kStripeFinder = 4,  // Packing, with StripeFinder's metadata.
};
inline constexpr int kMechanisms = 5;

// These convert to and from the names that the configuration file uses.
std::string_view NameOf(Mechanism mechanism);
Status ParseMechanism(std::string_view name, Mechanism* mechanism);

struct Config {
  // Reads `name = value` lines over the defaults. An error names its line, and
  // leaves `config` as it was.
  static Status Parse(std::string_view text, Config* config);
  // Parses a file. It refuses one with no settings, which is more likely to
  // have lost its contents than to be meant so.
  static Status Load(const std::string& path, Config* config);

  // Returns InvalidArgument unless the settings are possible on that many
  // devices.
  Status Validate(size_t devices) const;
  Mechanism MechanismFor(uint64_t value_size) const;
  // These return `replicas` and `metadata_clones`, with 0 replaced by the
  // default.
  int ReplicaCount() const;
  int CloneCount() const;

  // These three are fixed when the virtual device is created.
  Geometry geometry;
  int replicas = 0;         // Copies under replication; 0 means parity + 1.
  int metadata_clones = 0;  // For each packed key; 0 means parity + 1.

  // A value takes the mechanism of the smallest size in `up_to`, in bytes, that
  // it does not exceed. If it exceeds them all, it takes `mechanism`.
  Mechanism mechanism = Mechanism::kSplitting;
  std::map<uint64_t, Mechanism> up_to;

  // The mean number of entries in a finder object.
  int finder_entries = 16;
  // How long a new packed key waits for other keys to fill its stripe.
  std::chrono::microseconds pack_wait{1000};
  // Makes each store and delete atomic and durable, through a journal. Without
  // it the devices see only the commands that the papers describe.
  bool crash_safe = true;
  // Gives up what cannot be read at present. Opening then drops unreadable
  // journal records, and a rebuild or scrub reports unreadable values as lost
  // and carries on.
  bool abandon_unreadable = false;
  // Threads that run asynchronous calls, and how many calls may be unfinished.
  int threads = 8;
  int queue_depth = 256;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_CONFIG_H_
