#ifndef KVRAID_DEVICES_BATCH_H_
#define KVRAID_DEVICES_BATCH_H_

#include <memory>
#include <string>

#include "devices/base/mutex.h"
#include "devices/device.h"

namespace kvraid {

// Commands to any devices that run in parallel and are submitted together.
// Each starts no later than the next Wait(), and lives as long as the batch.
// One thread uses a batch at a time.
//
// A batch may be destroyed with commands in flight. Their memory and devices
// are then kept until they end, so late I/O harms nothing.
class Batch {
 public:
  using DevicePtr = std::shared_ptr<Device>;

  Batch();
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;
  ~Batch();

  // Replaces the key's value. `value` must not change while in flight.
  const Command& Store(DevicePtr device, std::string key, Buffer value,
                       bool durable = false);
  // Yields the part of the range that the value has, which may be nothing.
  const Command& Retrieve(DevicePtr device, std::string key,
                          uint32_t offset = 0,
                          uint32_t length = Request::kWhole);
  const Command& Exist(DevicePtr device, std::string key);
  const Command& Delete(DevicePtr device, std::string key);
  const Command& Flush(DevicePtr device);
  // Checks the device's own metadata, and rewrites what is damaged.
  const Command& Repair(DevicePtr device);
  // Tells the drive under the device about space that flushes have freed, for
  // about a second at most. Other commands go on meanwhile.
  const Command& Discard(DevicePtr device, bool everything = false);
  // Takes up the room that the file or drive has gained, if it has.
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

// A thread frees destroyed batches as their commands end. If none could be
// started, this frees those that have ended, and tries again to start one. The
// end of every batch calls it too.
void ReapAbandonedBatches();

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BATCH_H_
