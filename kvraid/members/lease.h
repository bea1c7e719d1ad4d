// Keeps two hosts from writing one array, by means of the devices alone.
//
// The holder puts its claim in each device's owner area, and keeps writing new
// heartbeats. A heartbeat that reaches a quorum opens the holder's write fence
// for one lease period, counted from before the heartbeat was sent. Another
// host takes over only after it has seen no new heartbeat for two periods. The
// second period is the time in which writes that passed the fence must end. No
// two hosts' clocks are compared.
//
// Two races are settled by the order of writes and reads, as in Lamport's fast
// mutual exclusion, and so do not depend on timing. A host that takes over
// writes the owner, and then reads the heartbeat again. A host that begins to
// hold, or whose lease has lapsed, writes a heartbeat, and then reads the
// owner. Any two quorums share a device, on which one of the two hosts sees the
// other.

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

// Returns Busy, with the holder's name, if another host holds the devices. It
// writes nothing, but may watch the heartbeat for two lease periods.
// `directory` is either empty or the caller's host directory, which no other
// process on this host may be holding.
Status CheckNotHeld(const Quorum& quorum, const std::string& directory,
                    const ArrayOptions& options);

class Lease {
 public:
  // Takes the lease, or fails as CheckNotHeld() does. `lease` stays null if the
  // options and the devices call for none. Sets `outdated` if another host may
  // have written to the devices since they were opened. They must then be
  // opened again before Keep().
  static Status Acquire(const Quorum& quorum, const std::string& directory,
                        const ArrayOptions& options,
                        std::unique_ptr<Lease>* lease, bool* outdated);
  Lease(const Lease&) = delete;
  Lease& operator=(const Lease&) = delete;
  // Shuts the fence. If Keep() was called and the lease is still held, it also
  // marks the claim as released, so that another host can take over at once.
  ~Lease();

  // Returns the fence, which every device must be given before it is written.
  std::shared_ptr<const WriteFence> fence() const { return fence_; }

  // Renews the lease, and starts a thread that goes on renewing it, which keeps
  // the fence open. `quorum` returns the devices to use each time. If the lease
  // is lost for good, the thread calls `on_loss`, and then shuts the fence.
  Status Keep(std::function<Quorum()> quorum,
              std::function<void(const Status&)> on_loss);

 private:
  Lease(Claim claim, std::chrono::milliseconds timeout)
      : claim_(std::move(claim)), timeout_(timeout) {}

  // Writes a heartbeat, and opens the fence for one more period if it reaches a
  // quorum. Returns Busy if another host has taken over the array or any of its
  // devices.
  Status Renew(const Quorum& quorum);
  void Work(const std::function<void(const Status&)>& on_loss);

  // While the thread runs, only it uses these four fields.
  Claim claim_;
  ClaimPoll poll_;
  std::set<const Device*> claimed_;  // Devices that have had our heartbeat.
  bool lost_ = false;

  // How long to wait for a quorum of devices to answer.
  const std::chrono::milliseconds timeout_;
  const std::shared_ptr<WriteFence> fence_ = std::make_shared<WriteFence>();
  std::function<Quorum()> quorum_;
  std::thread thread_;
  Mutex mutex_;
  CondVar stop_asked_;
  bool stopping_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_MEMBERS_LEASE_H_
