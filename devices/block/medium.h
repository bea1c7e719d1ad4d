// Medium is the array of blocks under a block device: a file or a drive
// (file_medium.h), or a stand-in that a test supplies. Transfers are
// asynchronous and in no order. A write is durable only after a Sync(), unless
// it asks to be. TransferSet issues several transfers, and reports one outcome.

#ifndef KVRAID_DEVICES_BLOCK_MEDIUM_H_
#define KVRAID_DEVICES_BLOCK_MEDIUM_H_

#include <cstdint>
#include <functional>

#include "devices/base/buffer.h"
#include "devices/base/status.h"
#include "devices/io_queue.h"

namespace kvraid {

// The unit of allocation, of I/O and of checksums. A crash may tear a block
// that is being written, but no other.
inline constexpr uint32_t kBlockSize = 4096;

struct Transfer {
  enum class Direction { kRead, kWrite };

  Direction direction = Direction::kRead;
  uint64_t block = 0;
  Buffer buffer;  // Whole blocks, aligned for direct I/O.
  // Makes this write durable by the time it ends. Other writes need not be.
  bool durable = false;
};

// Thread-safe.
class Medium {
 public:
  static constexpr uint32_t kUsualSectorSize = 512;

  virtual ~Medium() = default;

  // Returns the size in blocks, which goes up when the medium is enlarged.
  virtual uint64_t blocks() const = 0;
  virtual bool is_drive() const { return false; }
  // Returns the size in bytes of the sectors in which a partition table counts.
  virtual uint32_t sector_size() const { return kUsualSectorSize; }
  // Starts `transfer`. `done` is called once, from any thread, before `queue`
  // has drained.
  virtual void Start(Transfer transfer, IoQueue& queue,
                     std::function<void(Status)> done) = 0;
  // Blocks until the writes that have ended are durable.
  virtual Status Sync() = 0;
  // Tells the medium that `count` blocks from `block` on are unused, and waits.
  // Afterwards they may read as anything. Returns NotSupported if the medium
  // has no use for that.
  virtual Status Discard(uint64_t /*block*/, uint64_t /*count*/) {
    return Status::NotSupported();
  }

  // See Device::SetFence().
  virtual void SetFence(const std::shared_ptr<const WriteFence>& /*fence*/) {}
  // Releases the lock on a file, once the lease guards it: see
  // Device::WriteClaim(). A drive stays locked.
  virtual void UnlockFile() {}
};

// Transfers that start together and end as one.
class TransferSet {
 public:
  // `done` is called with the first error, or OK, once the set has been
  // destroyed and every transfer has ended.
  TransferSet(Medium& medium, IoQueue& queue, std::function<void(Status)> done);
  TransferSet(const TransferSet&) = delete;
  TransferSet& operator=(const TransferSet&) = delete;

  // Sets Transfer::durable for the writes that are added after this call.
  void MakeWritesDurable() { durable_ = true; }
  void Read(uint64_t block, Buffer buffer);
  void Write(uint64_t block, Buffer buffer);

  // Performs the transfers that `add` asks for, and waits for them.
  static Status Run(Medium& medium,
                    const std::function<void(TransferSet&)>& add,
                    IoQueue::Purpose purpose = IoQueue::Purpose::kOrdinary);

 private:
  class Outcome;
  void Add(Transfer transfer);

  Medium& medium_;
  IoQueue& queue_;
  std::shared_ptr<Outcome> outcome_;
  bool durable_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BLOCK_MEDIUM_H_
