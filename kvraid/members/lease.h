// Keeps two hosts from writing one array, by means of the devices alone.
//
// The holder's name is in each device's owner place, and it keeps writing new
// heartbeats. A heartbeat that reaches a quorum opens its write fence for one
// lease, counted from before the heartbeat was sent. Another host takes over
// only after it has seen no new heartbeat for two leases. The second lease is
// the time in which writes that passed the fence must end. No two clocks are
// compared.
//
// Two races are settled by the order of writes and reads, as in Lamport's fast
// mutual exclusion, and so whatever the timing. A host that takes over writes
// the owner, and then reads the heartbeat again. A host that begins to hold, or
// whose lease has lapsed, writes a heartbeat, and then reads the owner. Any two
// quorums share a device, on which one of the two hosts sees the other.

#ifndef KVRAID_KVRAID_MEMBERS_LEASE_H_
#define KVRAID_KVRAID_MEMBERS_LEASE_H_

#include <functional>
#include <memory>
#include <set>
#include <string>
#include <thread>

#include "devices/write_fence.h"
#include "kvraid/members/claim.h"
#include "kvraid/settings/options.h"

namespace kvraid {

// Returns Busy, with the holder's name, while another host holds the devices.
// It writes nothing. `directory` is the caller's host directory, which nobody
// on this host holds, or else is empty.
Status CheckNotHeld(const Quorum& quorum, const std::string& directory,
                    const ArrayOptions& options);

class Lease {
 public:
  // Fails as CheckNotHeld() does. `lease` stays null if the options and the
  // devices call for none. Another host may have written to the devices after
  // they were opened: then `outdated` is set, and they must be opened again
  // before Keep().
  static Status Acquire(const Quorum& quorum, const std::string& directory,
                        const ArrayOptions& options,
                        std::unique_ptr<Lease>* lease, bool* outdated);
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;
  // Shuts the fence, and if it was kept, lets another host take over at once.
  ~Lease();

  // It must be given to every device before that is written.
  std::shared_ptr<const WriteFence> fence() const { return fence_; }

  // Opens the fence, and starts a thread that keeps it open. That thread calls
  // `on_loss`, and then shuts the fence, if the lease is lost for good.
  Status Keep(std::function<Quorum()> quorum,
              std::function<void(const Status&)> on_loss);

 private:
  Lease(Claim claim, std::chrono::milliseconds patience)
      : claim_(std::move(claim)), patience_(patience) {}

  // Busy if another host has taken the array over, or any of its devices.
  Status Renew(const Quorum& quorum);
  void Work(const std::function<void(const Status&)>& on_loss);

  // These belong to the thread while it runs.
  Claim claim_;
  ClaimPoll poll_;
  std::set<const Device*> claimed_;  // Those that have had a heartbeat.
  bool lost_ = false;

  const std::chrono::milliseconds patience_;  // With a quorum that is silent.
  const std::shared_ptr<WriteFence> fence_ = std::make_shared<WriteFence>();
  std::function<Quorum()> quorum_;
  std::thread thread_;
  Mutex mutex_;
  CondVar stop_asked_;
  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_LEASE_H_
