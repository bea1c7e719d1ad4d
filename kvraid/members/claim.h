// The claims by which a host says that it holds an array, and the means to read
// and write them on all the devices at once. Each device has two claim areas,
// the owner and the heartbeat. lease.h describes the protocol that uses them.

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

// The contents of either claim area. It is stored as
//
//   version u8 | term varint | token u64 | beat varint | lease varint, in ms |
//   host u64 | released u8 | name string
struct Claim {
  // Returns nullopt if `bytes` are not a claim.
  static std::optional<Claim> Decode(std::string_view bytes);
  std::string Encode() const;

  uint64_t term = 0;   // One more than the previous holder's.
  uint64_t token = 0;  // Random, and new each time the lease is acquired.
  uint64_t beat = 0;   // Counts heartbeats, so that no two are equal.
  std::chrono::milliseconds lease{0};  // How long the holder's lease lasts.
  // Identifies one host directory during one boot of its machine. It is 0 if
  // that cannot be determined.
  uint64_t host = 0;
  bool released = false;  // Whether the holder has given the array up.
  std::string name;       // Of the host and the directory, for messages.
};

// The encoded contents of one device's two claim areas.
struct ClaimBytes {
  bool operator==(const ClaimBytes&) const = default;

  std::string owner;
  std::string heartbeat;
};

// The devices of an array that can be reached, and how many of them must agree.
struct Quorum {
  // Whether `device` counts towards `needed`, which a spare does not.
  bool Counts(const Device* device) const { return !spares.contains(device); }

  std::vector<std::shared_ptr<Device>> devices;
  size_t needed = 0;
  // Those of `devices` that are spares. They get claims too, so that no other
  // host takes them.
  std::set<const Device*> spares;
};

// Reads and writes claims on many devices at once, each on a thread of its own,
// so that a device that hangs delays no other. Only one thread at a time may
// use it.
class ClaimPoll {
 public:
  using Action = std::function<Status(Device&, ClaimBytes*)>;
  using Answers = std::map<const Device*, ClaimBytes>;

  // Runs `action` on every device, and returns what it found on those where it
  // succeeded. It waits up to `timeout` for a quorum of answers, and then up
  // to `grace` for the rest. A device that is still busy with an earlier action
  // is skipped. A device that keeps no claims has a guard of its own, and
  // counts as answering at once with empty areas.
  Answers Run(const Quorum& quorum, const Action& action,
              std::chrono::milliseconds timeout,
              std::chrono::milliseconds grace);
  // Whether enough devices, spares aside, have answered.
  static bool IsMet(const Quorum& quorum, const Answers& answers);
  // Returns why some device gave no answer in the last Run().
  const Status& failure() const { return failure_; }

 private:
  // State that is shared with the threads, which may outlive this object.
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
