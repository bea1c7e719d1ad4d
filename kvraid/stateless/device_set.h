#ifndef KVRAID_KVRAID_STATELESS_DEVICE_SET_H_
#define KVRAID_KVRAID_STATELESS_DEVICE_SET_H_

#include <atomic>
#include <functional>
#include <memory>
#include <set>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "devices/base/mutex.h"
#include "devices/device.h"
#include "kvraid/stateless/config.h"
#include "kvraid/stateless/label.h"
#include "kvraid/stateless/object.h"

namespace kvraid::stateless {

using Devices = std::vector<std::shared_ptr<Device>>;

// The devices in their order, and checksummed objects on them.
//
// A device that misses a write is lost: the other labels say so before the
// write returns, and it is not read again until it is rebuilt. If that would
// lose more than `parity` devices the set halts instead, and everything fails
// until it is opened again. It also halts rather than lose a device that is
// only full and may hold the only copy of a value. Thread-safe.
class DeviceSet {
 public:
  // Labels `devices`, which must be empty.
  static Status Format(const Config& config, const Devices& devices);
  // Takes devices in any order, and leaves out those that are null, stale or
  // without a label. Writes nothing.
  static Status Open(const Config& config, const Devices& devices,
                     std::unique_ptr<DeviceSet>* set);

  int size() const { return size_; }
  const Shape& shape() const { return shape_; }
  size_t max_payload() const { return shape_.max_value_size - kFrameSize; }
  // Null where one is lost.
  Devices Snapshot() const;
  bool lost(int index) const;
  // Whether it is a full member: neither lost nor being rebuilt.
  bool serves(int index) const;
  // The lost devices that have missed no write, and so may still return.
  // BeginWrites() gives them up.
  std::set<int> Away() const;
  // Every bit that BeginWrites() was ever given.
  uint32_t uses() const { return uses_; }
  // Tells which of those bits stand for values that parity does not protect.
  void SetUnprotectedUses(uint32_t uses) { unprotected_uses_ = uses; }
  bool has_unprotected_values() const {
    return (uses_ & unprotected_uses_) != 0;
  }

  // In parallel.
  std::vector<Fetched> Read(std::span<const Address> addresses) const;

  // Must come before NewStamp(), Write() and Replace().
  Status BeginWrites(uint32_t uses);
  // At most kMaxStampSize bytes that this set has never given out before.
  std::string NewStamp();
  static constexpr size_t kMaxStampSize = 14;
  // In parallel and in no order. Passes over lost devices.
  Status Write(const Changes& changes, bool durable);
  Status Flush();
  // For objects that are damaged or gone already, so that a failure costs
  // nothing and loses no member.
  void TryWrite(const Changes& changes);

  // Whether Replace() would take it. Writes nothing.
  Status CheckReplacement(int index,
                          const std::shared_ptr<Device>& device) const;
  // Erases `device`, puts it at `index`, and makes it a member if `fill`
  // succeeds. During `fill` it takes writes, but what it lacks proves nothing.
  Status Replace(int index, const std::shared_ptr<Device>& device,
                 const std::function<Status()>& fill);

 private:
  struct Member {
    std::shared_ptr<Device> device;
    bool joining = false;
    int newest_copy = 0;  // Of its label.
  };
  // Commands, each with the member that it went to.
  using Round = std::vector<std::pair<int, const Command*>>;
  // The members that a round of commands failed on, and one of the errors.
  struct Failures {
    std::vector<int> members;
    std::set<int> full;  // Those of them that answered NoSpace.
    Status cause;
  };

  DeviceSet(const Label& label, std::vector<Member> members);

  static Failures Await(Batch& batch, const Round& round);
  Failures Send(const Changes& changes) const;
  Status FlushSome(const std::vector<bool>& chosen);
  // Loses the members. Fails if the set has halted, now or before.
  Status Drop(const Failures& failures);
  void Lose(const Failures& failures) REQUIRES(mutex_);
  std::set<int> Lost() const REQUIRES(mutex_);
  // Writes every label, with the members that are lost marked stale.
  Status Publish(Status cause) REQUIRES(mutex_);
  Status Attach(int index, const std::shared_ptr<Device>& device);
  Status Admit(int index);

  const uint64_t set_id_;
  const int size_;
  const Shape shape_;
  std::atomic<uint32_t> uses_;
  std::atomic<uint32_t> unprotected_uses_ = 0;
  // Set once, by the first BeginWrites(): no other opening has this epoch.
  std::atomic<uint64_t> stamp_epoch_ = 0;
  std::atomic<uint64_t> stamps_ = 0;

  mutable Mutex mutex_;
  Label label_ GUARDED_BY(mutex_);
  std::vector<Member> members_ GUARDED_BY(mutex_);
  Status halted_ GUARDED_BY(mutex_);
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_DEVICE_SET_H_
