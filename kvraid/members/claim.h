// A host that holds an array says so on each device, in two places: see Lease.
// Both have
//
//   version u8 | term varint | token u64 | beat varint | lease varint, in ms |
//   host u64 | released u8 | name string

#ifndef KVRAID_KVRAID_MEMBERS_CLAIM_H_
#define KVRAID_KVRAID_MEMBERS_CLAIM_H_

#include <chrono>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "devices/base/mutex.h"
#include "devices/device.h"

namespace kvraid {

struct Claim {
  // Nothing if `bytes` are not a claim's.
  static std::optional<Claim> Decode(std::string_view bytes);
  std::string Encode() const;

  uint64_t term = 0;   // One more than that of the holder before.
  uint64_t token = 0;  // Random, for one time that the array is held.
  uint64_t beat = 0;   // It makes each heartbeat unlike all others.
  std::chrono::milliseconds lease{0};
  // Stands for one host directory, from when its machine starts until it stops.
  // It is 0 if that cannot be told.
  uint64_t host = 0;
  bool released = false;
  std::string name;  // Of the host and the directory, for messages.
};

// What one device has in its two places.
struct ClaimBytes {
  bool operator==(const ClaimBytes&) const = default;

  std::string owner;
  std::string heartbeat;
};

// The devices of an array that can be reached, and how many of them must agree.
struct Quorum {
  // Whether `device` is one of those that agree, and not a spare.
  bool Counts(const Device* device) const { return !spares.contains(device); }

  std::vector<std::shared_ptr<Device>> devices;
  size_t needed = 0;
  // These are among the devices, so that no other host takes them.
  std::set<const Device*> spares;
};

// Reads and writes claims on many devices at once, so that one that hangs holds
// nothing up. For one thread at a time.
class ClaimPoll {
 public:
  using Action = std::function<Status(Device&, ClaimBytes*)>;
  using Answers = std::map<const Device*, ClaimBytes>;

  // Returns what `action` found on each device where it succeeded. It waits for
  // the quorum until `patience` has passed, and then up to `grace` for the
  // rest. It leaves out a device that is still busy with an earlier action. One
  // that keeps no claims has a guard of its own, and so answers at once, with
  // nothing.
  Answers Run(const Quorum& quorum, const Action& action,
              std::chrono::milliseconds patience,
              std::chrono::milliseconds grace);
  static bool IsMet(const Quorum& quorum, const Answers& answers);
  // Why a device failed in the last run.
  const Status& failure() const { return failure_; }

 private:
  // Shared with the threads that act, which may outlive the poll.
  struct Shared {
    Mutex mutex;
    CondVar ended;
    std::set<const Device*> busy GUARDED_BY(mutex);
  };

  const std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
  Status failure_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_CLAIM_H_
