#include "tests/support/power_loss.h"

#include <algorithm>
#include <cstring>

#include "devices/batch.h"
#include "devices/block/block_device.h"
#include "devices/memory_device.h"

namespace kvraid::testing {
namespace {

Status NoPower() { return Status::IOError("the power is off"); }

// Replaces a random stretch of `bytes` with noise.
void Scramble(std::string* bytes, Random& random) {
  if (bytes->empty()) return;
  const size_t from = random.Below(bytes->size());
  const size_t size = random.Between(1, bytes->size() - from);
  const char first = (*bytes)[from];
  bytes->replace(from, size, random.Bytes(size));
  (*bytes)[from] = static_cast<char>(~first);
}

// How a cache fares at a crash. Keeping nearly all is what lets a write
// overtake the one that it depends on.
class CacheFate {
 public:
  explicit CacheFate(Random& random) : random_(random) {
    constexpr uint64_t kLossPerMille[] = {0, 5, 50, 500, 1000};
    loss_per_mille_ = kLossPerMille[random.Below(std::size(kLossPerMille))];
  }
  bool Loses() { return random_.Below(1000) < loss_per_mille_; }

 private:
  Random& random_;
  uint64_t loss_per_mille_;
};

}  // namespace

class SimulatedDisk::Connection : public Medium {
 public:
  explicit Connection(SimulatedDisk& disk) : disk_(disk) {}

  uint64_t blocks() const override { return disk_.blocks_; }

  void Start(Transfer transfer, IoQueue& /*queue*/,
             std::function<void(Status)> done) override {
    done(Move(transfer));
  }

  Status Sync() override {
    MutexLock lock(disk_.mutex_);
    if (!disk_.power_.Draw()) return NoPower();
    disk_.earlier_.clear();
    return Status::OK();
  }

 private:
  Status Move(const Transfer& transfer) {
    const bool writing = transfer.direction == Transfer::Direction::kWrite;
    const uint64_t count = transfer.buffer.size() / kBlockSize;
    MutexLock lock(disk_.mutex_);
    if (!(writing ? disk_.power_.Draw() : disk_.power_.on())) return NoPower();
    EXPECT_LE(transfer.block + count, disk_.blocks_);
    for (uint64_t i = 0; i < count; ++i) {
      char* bytes = transfer.buffer.data() + i * kBlockSize;
      const uint64_t block = transfer.block + i;
      if (writing) {
        disk_.earlier_[block].push_back(std::exchange(
            disk_.current_[block], std::string(bytes, kBlockSize)));
        continue;
      }
      std::memset(bytes, 0, kBlockSize);
      const auto found = disk_.current_.find(block);
      if (found != disk_.current_.end()) found->second.copy(bytes, kBlockSize);
      disk_.bytes_read_ += kBlockSize;
    }
    if (transfer.durable) {
      if (!disk_.power_.Draw()) return NoPower();
      disk_.earlier_.erase(disk_.earlier_.lower_bound(transfer.block),
                           disk_.earlier_.lower_bound(transfer.block + count));
    }
    return Status::OK();
  }

  SimulatedDisk& disk_;
};

SimulatedDisk::SimulatedDisk(PowerSupply& power, uint64_t bytes)
    : power_(power), blocks_(bytes / kBlockSize) {
  Connection medium(*this);
  EXPECT_OK(FormatBlockDevice(medium));
}

Status SimulatedDisk::Open(std::shared_ptr<Device>* device) {
  return OpenBlockDevice(std::make_unique<Connection>(*this), device);
}

void SimulatedDisk::LoseCache(Random& random) {
  MutexLock lock(mutex_);
  CacheFate fate(random);
  for (auto& [block, earlier] : earlier_) {
    if (!fate.Loses()) continue;
    if (random.OneIn(3)) {
      Scramble(&current_[block], random);
    } else {
      current_[block] = earlier[random.Below(earlier.size())];
    }
  }
  earlier_.clear();
}

std::vector<uint64_t> SimulatedDisk::WrittenBlocks() {
  MutexLock lock(mutex_);
  std::vector<uint64_t> blocks;
  blocks.reserve(current_.size());
  for (const auto& [block, bytes] : current_) blocks.push_back(block);
  std::ranges::sort(blocks);
  return blocks;
}

void SimulatedDisk::Damage(uint64_t block, Random& random) {
  MutexLock lock(mutex_);
  current_[block].resize(kBlockSize);
  Scramble(&current_[block], random);
}

class SimulatedKvDrive::Connection : public Device {
 public:
  explicit Connection(SimulatedKvDrive& drive)
      : Device(drive.current_->limits()), drive_(drive) {}

  DeviceUsage usage() const override { return drive_.current_->usage(); }

  Status List(const std::function<void(std::string_view)>& visit) override {
    return drive_.power_.on() ? drive_.current_->List(visit) : NoPower();
  }

 protected:
  void Start(Command& command) override { command.Finish(Execute(command)); }

 private:
  Status Execute(Command& command) {
    using Op = Request::Op;
    MutexLock lock(drive_.mutex_);
    if (!drive_.power_.on()) return NoPower();
    if (command.op == Op::kStore || command.op == Op::kDelete) {
      if (!drive_.power_.Draw()) return NoPower();
      std::string value;
      const bool present = Retrieve(drive_.current_, command.key, &value).ok();
      drive_.earlier_[command.key].push_back(present ? State(value) : State());
    }
    Batch batch;
    const Command& inner = batch.Add(drive_.current_, command);
    KVRAID_RETURN_IF_ERROR(batch.Run());
    command.result = inner.result;
    if (command.op == Op::kFlush || command.durable) {
      if (!drive_.power_.Draw()) return NoPower();
      drive_.earlier_.clear();
    }
    return Status::OK();
  }

  SimulatedKvDrive& drive_;
};

SimulatedKvDrive::SimulatedKvDrive(PowerSupply& power,
                                   const DeviceLimits& limits)
    : power_(power), current_(std::make_shared<MemoryDevice>(limits)) {}

Status SimulatedKvDrive::Open(std::shared_ptr<Device>* device) {
  *device = std::make_shared<Connection>(*this);
  return Status::OK();
}

void SimulatedKvDrive::LoseCache(Random& random) {
  MutexLock lock(mutex_);
  CacheFate fate(random);
  for (auto& [key, earlier] : earlier_) {
    if (!fate.Loses()) continue;
    State state = earlier[random.Below(earlier.size())];
    std::string value;
    if (!current_->limits().ranged_reads && random.OneIn(3) &&
        Retrieve(current_, key, &value).ok()) {
      Scramble(&value, random);
      state = value;
    }
    EXPECT_OK(Delete(current_, key));
    // A deleted value cannot come back if its room has been taken.
    if (state) Store(current_, key, *state).PermitUncheckedError();
  }
  earlier_.clear();
}

}  // namespace kvraid::testing
