// Batch is how callers issue commands to devices. The commands of a batch may
// go to any devices. They are submitted together and run in parallel, in no
// order. Each starts no later than the next Wait(). device.h says what they
// guarantee.
//
// A batch may be destroyed with commands in flight, so a caller can give up on
// a device that hangs. The commands' memory and devices are then kept until
// they end, so late I/O harms nothing.

#ifndef KVRAID_DEVICES_BATCH_H_
#define KVRAID_DEVICES_BATCH_H_

#include <memory>
#include <string>

#include "devices/base/mutex.h"
#include "devices/device.h"

namespace kvraid {

// One thread uses a batch at a time. Each method that adds a command returns
// it. The command lives as long as the batch, and has its results once it is
// done().
class Batch {
 public:
  using DevicePtr = std::shared_ptr<Device>;

  Batch();
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;
  ~Batch();

  // Sets or replaces the key's value. `value` must not change while in flight.
  // With `durable`, the store includes a flush.
  const Command& Store(DevicePtr device, std::string key, Buffer value,
                       bool durable = false);
  // Reads `length` bytes of the value from `offset` on. The result is the part
  // of that range that the value has, which may be empty.
  const Command& Retrieve(DevicePtr device, std::string key,
                          uint32_t offset = 0,
                          uint32_t length = Request::kWhole);
  const Command& Exist(DevicePtr device, std::string key);
  const Command& Delete(DevicePtr device, std::string key);
  // Makes durable the device's stores and deletes that have already finished.
  const Command& Flush(DevicePtr device);
  // Checks the device's own metadata, and rewrites what is damaged.
  const Command& Repair(DevicePtr device);
  // Tells the drive under the device about space that flushes have freed. It
  // works for about a second, and other commands go on meanwhile. `everything`
  // includes the space that was already free when the device was opened.
  const Command& Discard(DevicePtr device, bool everything = false);
  // Extends the device into any space that its file or drive has gained.
  const Command& Grow(DevicePtr device);
  const Command& Add(DevicePtr device, Request request);

  // Returns true when every command is done, and false at `deadline`.
  bool Wait(Deadline deadline = kNoDeadline);

  // Waits for every command, and returns the first error.
  Status Run();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

// Retries the cleanup of batches that were destroyed with commands in flight. A
// background thread normally frees them as their commands end. If that thread
// could not be started, this tries again to start it, and failing that frees
// the batches that have ended. ~Batch() calls it too.
void ReapAbandonedBatches();

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BATCH_H_
