// The devices of a Kvmd in their fixed order, with reads and writes of
// checksummed objects on them. This layer keeps the labels, and decides which
// devices may be trusted.
//
// A device that misses a write is lost: the other labels mark it as stale
// before the write returns, and it is not read again until it is rebuilt. If
// that would lose more than `parity` devices the set halts instead, and
// everything fails until it is opened again. It also halts rather than lose a
// device that is only full and may hold the only copy of a value.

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

// Thread-safe.
class DeviceSet {
 public:
  // Labels `devices`, which must be empty.
  static Status Format(const Config& config, const Devices& devices);
  // Takes devices in any order, and leaves out those that are null, stale or
  // without a label. Fails if more than `parity` are then lost. Writes nothing.
  static Status Open(const Config& config, const Devices& devices,
                     std::unique_ptr<DeviceSet>* set);

  int size() const { return size_; }
  const Shape& shape() const { return shape_; }
  // Returns the most bytes of payload that an object may have.
  size_t max_payload() const { return shape_.max_value_size - kFrameSize; }
  // Returns the devices by index, with null for each that is lost.
  Devices Snapshot() const;
  bool lost(int index) const;
  // Whether the device is a full member: neither lost nor being rebuilt.
  bool serves(int index) const;
  // Returns the devices that are away: lost, but not stale, since they have
  // missed no write. They may still return, until BeginWrites() gives them up.
  std::set<int> Away() const;
  // Returns every bit that BeginWrites() was ever given, in this opening or an
  // earlier one. The bits say what kinds of value the devices may hold.
  uint32_t uses() const { return uses_; }
  // Says which bits of uses() stand for values that may not survive the loss of
  // `parity` devices.
  void SetUnprotectedUses(uint32_t uses) { unprotected_uses_ = uses; }
  bool has_unprotected_values() const {
    return (uses_ & unprotected_uses_) != 0;
  }

  // Reads the objects in parallel. One on a lost device gives an IOError.
  std::vector<Fetched> Read(std::span<const Address> addresses) const;

  // Adds `uses` to the labels, and marks the lost devices as stale there. It
  // does nothing if this opening has called it before and no bit is new. It
  // must come before NewStamp(), Write() and Replace().
  Status BeginWrites(uint32_t uses);
  // Returns a stamp: a string of at most kMaxStampSize bytes that this set has
  // never given out before.
  std::string NewStamp();
  static constexpr size_t kMaxStampSize = 14;
  // Makes the changes in parallel and in no order, and with `durable` flushes
  // their devices. It skips lost devices. A device that fails becomes lost,
  // which is an error only if the set halts.
  Status Write(const Changes& changes, bool durable);
  Status Flush();
  // Makes the changes, and ignores failures. It is for objects that are damaged
  // or gone already, so a failure costs nothing and loses no member.
  void TryWrite(const Changes& changes);

  // Checks that Replace() would take `device`: it must be large enough, and be
  // empty or a former member, or the member at `index`. Writes nothing.
  Status CheckReplacement(int index,
                          const std::shared_ptr<Device>& device) const;
  // Erases `device`, puts it at `index`, and makes it a member if `fill`
  // succeeds. During `fill` the device takes writes, but an object that it
  // lacks reads as an IOError, and never as NotFound.
  Status Replace(int index, const std::shared_ptr<Device>& device,
                 const std::function<Status()>& fill);

 private:
  struct Member {
    std::shared_ptr<Device> device;  // Null if it is lost.
    bool joining = false;            // Whether Replace() is filling it.
    int newest_copy = 0;  // Which copy of its label was written last.
  };
  // The commands of one batch, each with the index of the member that it went
  // to.
  using SentCommands = std::vector<std::pair<int, const Command*>>;
  // The members on which a batch of commands failed, and one of the errors.
  struct Failures {
    std::vector<int> members;
    std::set<int> full;  // The members that answered NoSpace.
    Status cause;
  };

  DeviceSet(const Label& label, std::vector<Member> members);

  static Failures Await(Batch& batch, const SentCommands& sent);
  Failures Send(const Changes& changes) const;
  Status FlushSome(const std::vector<bool>& chosen);
  // Loses the members that failed, and says so in the labels. Fails if the set
  // has halted, in this call or before.
  Status Drop(const Failures& failures);
  // Loses the members in memory only. Halts the set if a full one may hold the
  // only copy of a value.
  void Lose(const Failures& failures) REQUIRES(mutex_);
  // Returns the members that are lost or still joining.
  std::set<int> Lost() const REQUIRES(mutex_);
  // Writes every label, with the lost members marked as stale, and starts again
  // if that loses another. Halts the set if too many are lost, with `cause` in
  // the error.
  Status Publish(Status cause) REQUIRES(mutex_);
  // The steps of Replace() before and after `fill`.
  Status Attach(int index, const std::shared_ptr<Device>& device);
  Status Admit(int index);

  const uint64_t set_id_;
  const int size_;
  const Shape shape_;
  std::atomic<uint32_t> uses_;
  std::atomic<uint32_t> unprotected_uses_ = 0;
  // The labels' epoch after the first BeginWrites(), or 0 until then. No other
  // opening has this epoch, which makes stamps unique.
  std::atomic<uint64_t> stamp_epoch_ = 0;
  std::atomic<uint64_t> stamps_ = 0;

  mutable Mutex mutex_;
  Label label_ GUARDED_BY(mutex_);
  std::vector<Member> members_ GUARDED_BY(mutex_);
  Status halted_ GUARDED_BY(mutex_);  // OK until the set halts.
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_DEVICE_SET_H_
