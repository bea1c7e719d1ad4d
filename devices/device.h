// The key-value device: all that the array knows of what it stores on.

#ifndef KVRAID_DEVICES_DEVICE_H_
#define KVRAID_DEVICES_DEVICE_H_

#include <atomic>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <string>
#include <string_view>

#include "devices/base/buffer.h"
#include "devices/base/status.h"

namespace kvraid {

class IoQueue;
class WriteFence;

struct DeviceLimits {
  uint32_t max_key_size = 0;
  uint32_t max_value_size = 0;
  uint64_t capacity = 0;  // Bytes, as Footprint() counts them.
  // Whether part of a value can be retrieved. A device that offers this checks
  // the part against a checksum bound to the key, since its caller cannot.
  bool ranged_reads = false;
  // Space is taken in units of `unit_size` bytes, each holding `unit_payload`
  // bytes of value.
  uint32_t unit_size = 1;
  uint32_t unit_payload = 1;
  uint64_t medium_size = 0;  // Bytes of the file or drive under it, if any.
  // Whether it is a drive of the machine's, which may have flash to spare, and
  // which other hosts may reach too.
  bool is_drive = false;
  // Smaller values cost it much more for each byte. It is 0 if they do not.
  uint32_t preferred_value_size = 0;

  // The capacity that a value of `size` bytes takes up.
  uint64_t Footprint(uint64_t size) const;
};

// Commands that succeeded since the device was opened. A retrieve or delete of
// an absent key counts too.
struct DeviceCounters {
  uint64_t stores = 0;
  uint64_t retrieves = 0;  // Including tests for existence.
  uint64_t deletes = 0;
  uint64_t flushes = 0;
  uint64_t bytes_stored = 0;  // Of values.
  uint64_t bytes_retrieved = 0;
  uint64_t bytes_discarded = 0;
};

struct DeviceUsage {
  uint64_t objects = 0;  // Zero if the device cannot tell.
  uint64_t bytes = 0;    // Of its capacity.
};

// What a command asks for; Batch has a function for each.
struct Request {
  enum class Op {
    kStore,
    kRetrieve,
    kExist,
    kDelete,
    // These have no key. A device that has no use for the last three ends them
    // at once.
    kFlush,
    kRepair,
    kDiscard,
    kGrow,
  };
  static constexpr uint32_t kWhole = std::numeric_limits<uint32_t>::max();

  Op op = Op::kFlush;
  std::string key;
  Buffer value;              // kStore.
  bool durable = false;      // kStore: flush too, before finishing.
  uint32_t offset = 0;       // kRetrieve.
  uint32_t length = kWhole;  // kRetrieve.
  bool everything = false;   // kDiscard: also what was free when it was opened.
};

// Whether a retrieve's status proves that the key has no durable value. A
// device that cannot rule out having lost one gives NotFound with its reason.
inline bool IsSurelyAbsent(const Status& status) {
  return status.IsNotFound() && status.getState() == nullptr;
}

// The two places on a device in which hosts say who holds it. They lie apart
// from its keys, and every access goes to the device itself.
enum class ClaimArea { kOwner, kHeartbeat };
inline constexpr size_t kMaxClaimSize = 1536;

class Device;

// A request in flight. The results are valid once done().
class Command : public Request {
 public:
  Command(Request request, Device& device, IoQueue& queue);

  bool done() const { return done_.load(std::memory_order_acquire); }
  Device& device() const { return device_; }
  // Where the device puts kernel requests, during Device::Start().
  IoQueue& queue() const { return queue_; }

  // Called by the device exactly once, from any thread. The command may be
  // gone when this returns.
  void Finish(Status outcome);

  Status status;
  Buffer result;          // kRetrieve.
  uint32_t repaired = 0;  // kMend: damaged structures that were rewritten.
  uint64_t discarded =
      0;  // kDiscard: bytes. Unless they are 0 there may be more.

 private:
  Device& device_;
  IoQueue& queue_;
  std::atomic<bool> done_ = false;
};

// Commands are issued through a Batch, from any number of threads. They are
// not ordered while in flight, and nothing is atomic across keys.
//
// A store or delete is durable once a flush that began after it has finished.
// Until then a crash, or closing the device, may undo it, and on a device with
// no checksums of its own may leave the value torn.
//
// An absent key is NotFound to retrieve and exist, and OK to delete. A key,
// value or range outside limits() is InvalidArgument, a full device NoSpace,
// and damage Corruption. A device that may have lost the key to damage says so:
// see IsSurelyAbsent().
class Device {
 public:
  explicit Device(const DeviceLimits& limits)
      : limits_(limits),
        capacity_(limits.capacity),
        medium_size_(limits.medium_size) {}
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  virtual ~Device() = default;

  // The capacity and the medium size go up when it grows.
  DeviceLimits limits() const;
  DeviceCounters counters() const;
  virtual DeviceUsage usage() const = 0;
  // Stays the same until the device is formatted; 0 if it has no such thing.
  virtual uint64_t serial() const { return 0; }

  // Visits every key, in no order. Keys stored or deleted meanwhile may be
  // missed. `visit` must not use the device.
  virtual Status List(const std::function<void(std::string_view)>& visit) = 0;

  // The rest is for guarding a device that several hosts can reach. One that
  // has a guard of its own, or needs none, keeps no claims.
  virtual bool KeepsClaims() const { return false; }
  // Both block. A place that was never written, or is damaged, reads as empty.
  // Once a file has been given a heartbeat, that guards it instead of its lock.
  virtual Status ReadClaim(ClaimArea area, std::string* claim);
  virtual Status WriteClaim(ClaimArea area, std::string_view claim);
  // What the owner's place held before the device read anything else that it
  // remembers, if it knows.
  virtual std::string OwnerAtOpen() const { return {}; }
  // Every write but a claim's waits for `fence`. Call it before the first.
  virtual void SetFence(const std::shared_ptr<const WriteFence>& /*fence*/) {}

 protected:
  void SetSize(const DeviceLimits& grown);
  // Begins a command that is within the limits, without waiting for I/O.
  virtual void Start(Command& command) = 0;

 private:
  friend class Batch;
  friend class Command;

  Status Validate(const Request& request) const;
  void Count(const Command& command);

  const DeviceLimits limits_;
  std::atomic<uint64_t> capacity_;
  std::atomic<uint64_t> medium_size_;
  std::atomic<uint64_t> stores_ = 0;
  std::atomic<uint64_t> retrieves_ = 0;
  std::atomic<uint64_t> deletes_ = 0;
  std::atomic<uint64_t> flushes_ = 0;
  std::atomic<uint64_t> bytes_stored_ = 0;
  std::atomic<uint64_t> bytes_retrieved_ = 0;
  std::atomic<uint64_t> bytes_discarded_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_DEVICE_H_
