#include "devices/nvme/nvme_device.h"

#include <algorithm>
#include <atomic>
#include <bit>
#include <cstring>
#include <utility>

#include "devices/base/coding.h"
#include "devices/base/mutex.h"
#include "devices/blocking_pool.h"
#include "devices/nvme/key_list.h"
#include "devices/nvme/protocol.h"
#include "devices/nvme/stored_value.h"

namespace kvraid {
namespace nvme {
namespace {

// A controller does not say how much space a value takes, so the unit of space
// errs high. It is a page at least, and large enough that the capacity runs out
// before the limit on keys is reached.
DeviceLimits LimitsOf(const Namespace& space) {
  // Stands in for "unlimited", and is small enough to be summed over an array.
  constexpr uint64_t kMaxCapacity = uint64_t{1} << 50;
  uint64_t capacity = std::min(space.size, kMaxCapacity);
  uint64_t unit = space.granularity;
  if (space.max_keys > 0) {
    unit = std::max(unit, DivideUp(capacity, space.max_keys));
  }
  unit = std::clamp<uint64_t>(unit, kPageSize, space.max_value_size);
  if (space.max_keys > 0) capacity = std::min(capacity, unit * space.max_keys);
  return {.max_key_size = space.max_key_size,
          .max_value_size = LargestValueIn(space.max_value_size),
          .capacity = capacity,
          .unit_size = static_cast<uint32_t>(unit),
          .unit_payload = LargestValueIn(unit),
          .is_drive = space.port->is_drive()};
}

// Guesses the buffer for a Retrieve from recent values. Too small a buffer
// costs a second command; too large a one costs memory, and the kernel pins
// every page of it. Thread-safe, in that a lost update is only a worse guess.
class BufferGuess {
 public:
  uint32_t size() const { return size_.load(std::memory_order_relaxed); }

  void Learn(uint32_t stored_size) {
    const uint32_t next =
        std::max({kSmallest, std::bit_ceil(stored_size), size() / 2});
    if (next != size()) size_.store(next, std::memory_order_relaxed);
  }

 private:
  static constexpr uint32_t kSmallest = 16 << 10;
  std::atomic<uint32_t> size_ = kSmallest;
};

// Asks the controller for the bytes in use. It does so on a shared thread, one
// request at a time, so that a hung controller holds up nobody for long.
class UsageGauge : public std::enable_shared_from_this<UsageGauge> {
 public:
  explicit UsageGauge(uint64_t used) : used_(used) {}

  // Returns the bytes in use. If the controller fails or is late, returns its
  // last answer.
  uint64_t Read(const Namespace& space) {
    constexpr std::chrono::seconds kTimeout{1};
    MutexLock lock(mutex_);
    if (!asking_) {
      deadline_ = Clock::now() + kTimeout;
      asking_ = TryRunBlocking(
          [self = shared_from_this(), space] { self->Ask(space); });
    }
    while (asking_ && answered_.Wait(mutex_, deadline_)) {
    }
    return used_;
  }

 private:
  void Ask(const Namespace& space) {
    uint64_t used = 0;
    const Status status = ReadUsedBytes(space, &used);
    MutexLock lock(mutex_);
    if (status.ok()) used_ = used;
    asking_ = false;
    answered_.SignalAll();
  }

  Mutex mutex_;
  CondVar answered_;
  uint64_t used_ GUARDED_BY(mutex_);
  bool asking_ GUARDED_BY(mutex_) = false;
  Deadline deadline_ GUARDED_BY(mutex_);
};

class RetrieveOp : public PassthroughOp {
 public:
  RetrieveOp(const Namespace& space, BufferGuess& guess, Command& command)
      : PassthroughOp(*space.port),
        nsid_(space.id),
        largest_(StoredSize(command.device().limits().max_value_size)),
        guess_(guess),
        command_(command) {}

 protected:
  // The buffer is made only now, so that a long batch has few at a time.
  nvme_passthru_cmd64 Next() override {
    if (buffer_.empty()) buffer_ = Buffer(std::min(guess_.size(), largest_));
    // What the buffer held before must not pass for an answer.
    std::memset(buffer_.data(), 0, kValueHeaderSize);
    return MakeCommand(Opcode::kRetrieve, nsid_, command_.key, buffer_);
  }

  bool Ended(int result, uint32_t reported_size) override {
    uint32_t size = 0;
    if (Status status = Check(result, &size); !status.ok()) {
      return Finish(std::move(status));
    }
    const uint32_t stored_size = StoredSize(size);
    if (stored_size > buffer_.size()) {
      buffer_ = Buffer(stored_size);
      return false;
    }
    if (reported_size != 0 && reported_size < stored_size) {
      return Finish(Status::Corruption("retrieve", "the value is cut short"));
    }
    guess_.Learn(stored_size);
    const Buffer value = buffer_.Part(kValueHeaderSize, size);
    // A small result must not keep a large buffer alive.
    command_.result =
        size < buffer_.size() / 2 ? Buffer::CopyOf(value.view()) : value;
    return Finish(Status::OK());
  }

 private:
  Status Check(int result, uint32_t* size) const {
    if (IsKeyAbsent(result)) return Status::NotFound();
    KVRAID_RETURN_IF_ERROR(StatusOf("retrieve", result));
    KVRAID_RETURN_IF_ERROR(DecodeValueSize(command_.key, buffer_.view(), size));
    if (StoredSize(*size) <= largest_) return Status::OK();
    return Status::IOError("retrieve", "the value does not fit one command");
  }

  bool Finish(Status status) {
    command_.Finish(std::move(status));
    return true;
  }

  const uint32_t nsid_;
  const uint32_t largest_;
  BufferGuess& guess_;
  Command& command_;
  Buffer buffer_;
};

// Store, Delete, Exist or Flush: a command whose only result is its status. A
// Store cannot bypass the cache, so a durable one is followed by a Flush once
// it has ended.
class StatusOp : public PassthroughOp {
 public:
  StatusOp(const Namespace& space, std::atomic<bool>& flush_failed,
           Opcode opcode, Command& command)
      : PassthroughOp(*space.port),
        space_(space),
        flush_failed_(flush_failed),
        opcode_(opcode),
        command_(command) {}

  const WriteFence* fence() const override {
    return opcode_ == Opcode::kStore || opcode_ == Opcode::kDelete
               ? space_.port->fence()
               : nullptr;
  }

 protected:
  nvme_passthru_cmd64 Next() override {
    if (opcode_ == Opcode::kFlush) {
      return MakeCommand(opcode_, space_.id, {}, {});
    }
    if (opcode_ == Opcode::kStore && stored_.empty()) {
      stored_ = EncodeValue(command_.key, command_.value.view());
    }
    return MakeCommand(opcode_, space_.id, command_.key, stored_);
  }

  bool Ended(int result, uint32_t /*dword0*/) override {
    if (result == 0 && opcode_ != Opcode::kFlush && command_.durable &&
        space_.volatile_cache) {
      opcode_ = Opcode::kFlush;
      return false;
    }
    command_.Finish(Outcome(result));
    return true;
  }

 private:
  Status Outcome(int result) {
    switch (opcode_) {
      case Opcode::kStore:
        return StatusOf("store", result);
      case Opcode::kDelete:
        return IsKeyAbsent(result) ? Status::OK() : StatusOf("delete", result);
      case Opcode::kExist:
        return IsKeyAbsent(result) ? Status::NotFound()
                                   : StatusOf("exist", result);
      default:
        if (result != 0) {
          flush_failed_ = true;
        } else if (flush_failed_) {
          return Status::IOError("flush", "an earlier flush failed");
        } else if (space_.port->may_have_reset()) {
          return Status::IOError(
              "flush",
              "the controller may have been reset, and lost its cache");
        }
        return StatusOf("flush", result);
    }
  }

  const Namespace& space_;
  std::atomic<bool>& flush_failed_;
  Opcode opcode_;
  Command& command_;
  Buffer stored_;
};

class NvmeDevice : public Device {
 public:
  explicit NvmeDevice(const Namespace& space)
      : Device(LimitsOf(space)),
        space_(space),
        usage_(std::make_shared<UsageGauge>(space.used)) {}

  DeviceUsage usage() const override {
    return {.bytes = std::min(usage_->Read(space_), limits().capacity)};
  }

  Status List(const std::function<void(std::string_view)>& visit) override {
    return ListKeys(space_, visit);
  }

  bool KeepsClaims() const override { return true; }

  Status ReadClaim(ClaimArea area, std::string* claim) override {
    Buffer value;
    Status status = PerformForLease(
        {.op = Request::Op::kRetrieve, .key = KeyOf(area)}, &value);
    *claim = value.view();
    return status.IsNotFound() || status.IsCorruption() ? Status::OK() : status;
  }

  Status WriteClaim(ClaimArea area, std::string_view claim) override {
    Buffer unused;
    return PerformForLease({.op = Request::Op::kStore,
                            .key = KeyOf(area),
                            .value = Buffer::CopyOf(claim)},
                           &unused);
  }

  void SetFence(const std::shared_ptr<const WriteFence>& fence) override {
    space_.port->SetFence(fence);
  }

 protected:
  void Start(Command& command) override {
    switch (command.op) {
      case Request::Op::kRetrieve:
        return space_.port->Submit(
            std::make_unique<RetrieveOp>(space_, guess_, command),
            command.queue());
      case Request::Op::kStore:
        return Submit(Opcode::kStore, command);
      case Request::Op::kExist:
        return Submit(Opcode::kExist, command);
      case Request::Op::kDelete:
        return Submit(Opcode::kDelete, command);
      case Request::Op::kFlush:
        // A controller with no volatile cache may not know the command.
        if (space_.volatile_cache) return Submit(Opcode::kFlush, command);
        return command.Finish(Status::OK());
      case Request::Op::kRepair:
      case Request::Op::kDiscard:
      case Request::Op::kGrow:
        return command.Finish(Status::OK());
    }
  }

 private:
  static std::string KeyOf(ClaimArea area) {
    return area == ClaimArea::kOwner ? "kvraid-claim-0" : "kvraid-claim-1";
  }

  Status PerformForLease(Request request, Buffer* result) {
    IoQueue queue(IoQueue::Purpose::kLease);
    Command command(std::move(request), *this, queue);
    Start(command);
    queue.Wait();
    *result = command.result;
    return command.status;
  }

  void Submit(Opcode opcode, Command& command) {
    space_.port->Submit(
        std::make_unique<StatusOp>(space_, flush_failed_, opcode, command),
        command.queue());
  }

  const Namespace space_;
  BufferGuess guess_;
  std::atomic<bool> flush_failed_ = false;
  const std::shared_ptr<UsageGauge> usage_;
};

}  // namespace
}  // namespace nvme

std::shared_ptr<Device> MakeNvmeDevice(const nvme::Namespace& space) {
  return std::make_shared<nvme::NvmeDevice>(space);
}

Status OpenNvmeDevice(std::shared_ptr<nvme::Port> port,
                      std::shared_ptr<Device>* device) {
  nvme::Namespace space;
  KVRAID_RETURN_IF_ERROR(nvme::Identify(std::move(port), &space));
  *device = MakeNvmeDevice(space);
  return Status::OK();
}

}  // namespace kvraid
