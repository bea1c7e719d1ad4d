#include "tests/support/power_loss.h"

#include <algorithm>
#include <cstring>

#include "devices/base/crc32c.h"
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

void Spoil(std::string* bytes, bool ruin, Random& random) {
  if (ruin) return Scramble(bytes, random);
  const size_t margin = bytes->size() / 16;
  if (!bytes->empty())
    (*bytes)[random.Between(margin, bytes->size() - margin - 1)] ^= 0x10;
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
    return Make(Access::kFlush, {Change::Kind::kFlush});
  }

  // A drive may go on returning the old bytes, or anything else.
  Status Discard(uint64_t block, uint64_t count) override {
    const std::string junk(kBlockSize, '\xdc');
    MutexLock lock(disk_.mutex_);
    if (!disk_.power_.on()) return NoPower();
    for (uint64_t at = block; at < block + count; ++at) {
      const auto found = disk_.current_.find(at);
      if (found == disk_.current_.end() || found->second == junk) continue;
      const Change change{Change::Kind::kWrite, {at, 1}, {}, junk};
      disk_.Apply(change);
      disk_.power_.Witness(disk_, change);
    }
    return Status::OK();
  }

 private:
  Status Make(Access access, const Change& change) REQUIRES(disk_.mutex_) {
    if (!disk_.power_.Draw()) return NoPower();
    KVRAID_RETURN_IF_ERROR(disk_.power_.Allow(access, change.blocks));
    disk_.Apply(change);
    disk_.power_.Witness(disk_, change);
    return Status::OK();
  }

  Status Move(const Transfer& transfer) {
    const Extent blocks{transfer.block, transfer.buffer.size() / kBlockSize};
    EXPECT_LE(blocks.end(), disk_.blocks_);
    MutexLock lock(disk_.mutex_);
    if (transfer.direction == Transfer::Direction::kWrite) {
      KVRAID_RETURN_IF_ERROR(
          Make(Access::kWrite,
               {Change::Kind::kWrite, blocks, {}, transfer.buffer.view()}));
      return transfer.durable
                 ? Make(Access::kFlush, {Change::Kind::kFlushBlocks, blocks})
                 : Status::OK();
    }
    if (!disk_.power_.on()) return NoPower();
    KVRAID_RETURN_IF_ERROR(disk_.power_.Allow(Access::kRead, blocks));
    for (uint64_t i = 0; i < blocks.count; ++i) {
      char* bytes = transfer.buffer.data() + i * kBlockSize;
      const auto found = disk_.current_.find(blocks.start + i);
      const size_t copied = found != disk_.current_.end()
                                ? found->second.copy(bytes, kBlockSize)
                                : 0;
      std::memset(bytes + copied, 0, kBlockSize - copied);
    }
    disk_.bytes_read_ += transfer.buffer.size();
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

void SimulatedDisk::Redo(const Change& change) {
  MutexLock lock(mutex_);
  Apply(change);
}

void SimulatedDisk::Apply(const Change& change) {
  const Extent& blocks = change.blocks;
  if (change.kind == Change::Kind::kFlush) {
    earlier_.clear();
  } else if (change.kind == Change::Kind::kFlushBlocks) {
    earlier_.erase(earlier_.lower_bound(blocks.start),
                   earlier_.lower_bound(blocks.end()));
  } else {
    for (uint64_t i = 0; i < blocks.count; ++i) {
      earlier_[blocks.start + i].push_back(std::exchange(
          current_[blocks.start + i],
          std::string(change.bytes.substr(i * kBlockSize, kBlockSize))));
    }
  }
}

void SimulatedDisk::Rot(const Change& written, bool ruin, Random& random) {
  MutexLock lock(mutex_);
  Spoil(&current_[written.blocks.start + random.Below(written.blocks.count)],
        ruin, random);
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

std::vector<uint64_t> SimulatedDisk::BlocksWith(std::string_view text) {
  MutexLock lock(mutex_);
  std::vector<uint64_t> blocks;
  for (const auto& [block, bytes] : current_) {
    if (bytes.find(text) != std::string::npos) blocks.push_back(block);
  }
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
  Status Make(Access access, const Change& change) REQUIRES(drive_.mutex_) {
    if (!drive_.power_.Draw()) return NoPower();
    KVRAID_RETURN_IF_ERROR(drive_.power_.Allow(access, change.blocks));
    KVRAID_RETURN_IF_ERROR(drive_.Apply(change));
    drive_.power_.Witness(drive_, change);
    return Status::OK();
  }

  Status Execute(Command& command) {
    using Op = Request::Op;
    using Kind = Change::Kind;
    const Extent area{Crc32c(command.key), 1};
    MutexLock lock(drive_.mutex_);
    if (!drive_.power_.on()) return NoPower();
    if (command.op == Op::kStore || command.op == Op::kDelete) {
      KVRAID_RETURN_IF_ERROR(
          Make(Access::kWrite,
               {command.op == Op::kStore ? Kind::kWrite : Kind::kDelete, area,
                command.key, command.value.view()}));
    } else if (command.op != Op::kFlush) {
      KVRAID_RETURN_IF_ERROR(drive_.power_.Allow(Access::kRead, area));
      Batch batch;
      const Command& inner = batch.Add(drive_.current_, command);
      KVRAID_RETURN_IF_ERROR(batch.Run());
      command.result = inner.result;
    }
    return command.op == Op::kFlush || command.durable
               ? Make(Access::kFlush, {Kind::kFlush})
               : Status::OK();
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

void SimulatedKvDrive::Redo(const Change& change) {
  MutexLock lock(mutex_);
  EXPECT_OK(Apply(change));
}

Status SimulatedKvDrive::Apply(const Change& change) {
  if (change.kind == Change::Kind::kFlush) {
    earlier_.clear();
    return Status::OK();
  }
  const std::string key(change.key);
  std::string value;
  const bool present = Retrieve(current_, key, &value).ok();
  KVRAID_RETURN_IF_ERROR(change.kind == Change::Kind::kWrite
                             ? Store(current_, key, change.bytes)
                             : Delete(current_, key));
  earlier_[key].push_back(present ? State(std::move(value)) : State());
  return Status::OK();
}

void SimulatedKvDrive::Rot(const Change& written, bool ruin, Random& random) {
  MutexLock lock(mutex_);
  const std::string key(written.key);
  std::string value;
  // A drive that offers ranged reads has promised to notice.
  if (current_->limits().ranged_reads || !Retrieve(current_, key, &value).ok())
    return;
  Spoil(&value, ruin, random);
  EXPECT_OK(Store(current_, key, value));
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
