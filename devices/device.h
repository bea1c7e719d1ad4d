// Device is the key-value interface that every back end implements, and all
// that the array knows of what it stores on. Callers issue commands through a
// Batch (batch.h). open_device.h says where a new back end is plugged in, and
// memory_device.cc is the smallest example.
//
// A back end passes its DeviceLimits to the constructor, and implements
// Start(), List() and usage(). The other virtual methods are optional. Checking
// requests against the limits, and counting commands, are done for it. It must
// guarantee the following:
//
//   - Keys and values are arbitrary bytes, and a value may be empty. An array
//     needs room for keys of 14 bytes and values of 4,000 bytes, at least.
//   - Start() does not wait for I/O, so that a caller can give up on a device
//     that hangs. Each command is finished exactly once.
//   - A command sees every store and delete that finished before it began.
//     Commands in flight together need no order, and nothing need be atomic
//     across keys.
//   - A store or delete is durable once a flush that began after it finished
//     has succeeded. Until then a crash, or closing the device, may undo it. On
//     a device without `ranged_reads`, which need have no checksums of its own,
//     a crash may also leave the value torn.
//   - No flush succeeds once earlier writes may have been lost, as after a
//     failed flush, until the device is opened again.
//   - An absent key is NotFound to retrieve and exist, and OK to delete. A full
//     device is NoSpace, and damage is Corruption. A device that may have lost
//     the key to damage says so: see IsSurelyAbsent().
//
// tests/devices/conformance.h has the tests that every back end must pass.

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

// What a device can do, and how it counts space. Sizes are in bytes.
struct DeviceLimits {
  uint32_t max_key_size = 0;
  uint32_t max_value_size = 0;
  uint64_t capacity = 0;  // As Footprint() counts space.
  // Whether part of a value can be retrieved. A device that offers this must
  // check what it returns against a checksum bound to the key, since its caller
  // cannot check a part. Without it a device cannot join an array whose members
  // all have it, as files and drives do. An array of such devices has small
  // chunks, and reads them whole for every get and rebuild.
  bool ranged_reads = false;
  // Space is taken in units of `unit_size` bytes, each holding `unit_payload`
  // bytes of value.
  uint32_t unit_size = 1;
  uint32_t unit_payload = 1;
  // The size of the file or drive under the device, or 0 if there is none. An
  // array sends kGrow and kDiscard only where it is not 0, and gives this size
  // to a new file that replaces the device. A back end whose size comes from
  // `--size` may report that, so that `kvraid replace` needs no size.
  uint64_t medium_size = 0;
  // Whether the device is a real drive, and not a file or a model. By default
  // an array sends discards to drives, and takes a lease on them, since other
  // hosts may reach them too.
  bool is_drive = false;
  // Values smaller than this cost the device much more for each byte. It is 0
  // if there is no such size.
  uint32_t preferred_value_size = 0;

  // Returns the capacity that a value of `size` bytes takes up.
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
  uint64_t objects = 0;  // Zero if the device cannot count them.
  uint64_t bytes = 0;    // The capacity that is in use.
};

// What a command asks for. Batch has a method for each op, which describes it.
struct Request {
  enum class Op {
    kStore,
    kRetrieve,
    kExist,
    kDelete,
    // The ops from here on have no key. A device that has no use for kRepair,
    // kDiscard or kGrow finishes them at once, with OK.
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
  // kDiscard: include the space that was free when the device was opened.
  bool everything = false;
};

// Whether a retrieve's status proves that the key has no durable value. That
// takes a NotFound with no message. A device that cannot rule out having lost
// the value returns NotFound with the reason as its message.
inline bool IsSurelyAbsent(const Status& status) {
  return status.IsNotFound() && status.getState() == nullptr;
}

// The two small areas of a device in which hosts record who holds it, for the
// lease in kvraid/members/lease.h. A claim is the contents of an area, and is
// opaque to the device. Every access must go to the device itself, not to a
// cache on the host.
enum class ClaimArea { kOwner, kHeartbeat };
inline constexpr size_t kMaxClaimSize = 1536;

class Device;

// A request in flight. `status` and the other results are valid once done().
class Command : public Request {
 public:
  Command(Request request, Device& device, IoQueue& queue);

  bool done() const { return done_.load(std::memory_order_acquire); }
  Device& device() const { return device_; }
  // The queue to which the device may add kernel requests, during
  // Device::Start().
  IoQueue& queue() const { return queue_; }

  // Ends the command. The device calls it exactly once, from any thread, after
  // it has set the other results. The command may be gone when this returns.
  void Finish(Status outcome);

  Status status;
  Buffer result;          // kRetrieve: the bytes that were read.
  uint32_t repaired = 0;  // kRepair: damaged structures that were rewritten.
  // kDiscard: the bytes discarded. Unless it is 0, there may be more to
  // discard.
  uint64_t discarded = 0;

 private:
  Device& device_;
  IoQueue& queue_;
  std::atomic<bool> done_ = false;
};

// An implementation must be thread-safe. A batch keeps its devices alive, so a
// device is never destroyed with commands in flight.
class Device {
 public:
  explicit Device(const DeviceLimits& limits)
      : limits_(limits),
        capacity_(limits.capacity),
        medium_size_(limits.medium_size) {}
  Device(const Device&) = delete;
  Device& operator=(const Device&) = delete;
  virtual ~Device() = default;

  // Only `capacity` and `medium_size` ever change. They go up when the device
  // grows.
  DeviceLimits limits() const;
  DeviceCounters counters() const;
  virtual DeviceUsage usage() const = 0;
  // Returns a number that identifies the device until it is formatted again, or
  // 0 if it has none. By this an array knows a member whose label is
  // unreadable.
  virtual uint64_t serial() const { return 0; }

  // Visits every key, in no order, and may block. Keys that are stored or
  // deleted meanwhile may be missed. `visit` must not use the device.
  virtual Status List(const std::function<void(std::string_view)>& visit) = 0;

  // The methods from here to SetFence() serve the lease, which guards a device
  // that several hosts can reach. A back end that has a guard of its own, or
  // needs none, overrides none of them.
  virtual bool KeepsClaims() const { return false; }
  // Read and write a claim of up to kMaxClaimSize bytes. Both block, and
  // neither waits for the fence. An area that was never written, or is damaged,
  // reads as empty. Once a file has been given a heartbeat, the lease guards
  // it, and its file lock is released.
  virtual Status ReadClaim(ClaimArea area, std::string* claim);
  virtual Status WriteClaim(ClaimArea area, std::string_view claim);
  // Returns what the owner area held when the device was opened, before it read
  // any state that it keeps in memory, or empty if it does not know. If the
  // owner has changed since, that state may be out of date.
  virtual std::string OwnerAtOpen() const { return {}; }
  // Makes every write, except that of a claim, wait for `fence` to be open.
  // Call it before the first write.
  virtual void SetFence(const std::shared_ptr<const WriteFence>& /*fence*/) {}

 protected:
  // Takes the capacity and the medium size from `grown`.
  void SetSize(const DeviceLimits& grown);
  // Begins `command` without waiting for I/O, and sees to it that
  // Command::Finish() is called, which may be before this returns. A key, value
  // or range outside limits() never gets here: Batch fails it with
  // InvalidArgument.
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
