#include "tests/support/nvme_drive.h"

#include <liburing.h>
#include <sys/ioctl.h>

#include <cerrno>
#include <cstring>
#include <optional>

#include "devices/nvme/nvme_device.h"

namespace kvraid::testing {
namespace {

constexpr int kDescriptor = 1 << 30;

}  // namespace

// Reads the entry that the back end wrote into the ring, and leaves a no-op in
// its place. A Flush takes effect on submission and all else on completion, so
// a Flush overtakes every command that is in flight with it.
class SimulatedNvmeDrive::RingEntry : public KernelOp {
 public:
  RingEntry(SimulatedNvmeDrive& drive, std::unique_ptr<KernelOp> op)
      : drive_(drive), op_(std::move(op)) {}

  bool UsesRing() const override { return op_->UsesRing(); }

  void Prepare(io_uring_sqe* sqe) override {
    char* entry = reinterpret_cast<char*>(sqe);
    std::memset(entry, 0xff, 2 * sizeof *sqe);
    op_->Prepare(sqe);
    EXPECT_EQ(sqe->opcode, IORING_OP_URING_CMD);
    EXPECT_EQ(sqe->fd, kDescriptor);
    EXPECT_EQ(sqe->cmd_op, NVME_URING_CMD_IO);
    EXPECT_EQ(sqe->flags | sqe->ioprio | sqe->rw_flags | sqe->personality, 0);
    command_ = NvmeCommand::Decode(entry + 48);
    command_.by_ring = true;
    result_.reset();
    if (command_.opcode == NvmeController::kFlush) Execute();
    io_uring_prep_nop(sqe);
  }

  int Perform() override {
    command_.by_ring = false;
    return op_->Perform();
  }

  bool Complete(int result) override {
    if (!command_.by_ring) return op_->Complete(result);
    EXPECT_EQ(result, 0);
    if (!result_) Execute();
    op_->TakeWideResult(dword0_);
    return op_->Complete(*result_);
  }

 private:
  void Execute() {
    result_ = drive_.options_.io_uring ? drive_.Execute(command_, &dword0_)
                                       : -EOPNOTSUPP;
  }

  SimulatedNvmeDrive& drive_;
  const std::unique_ptr<KernelOp> op_;
  NvmeCommand command_;
  std::optional<int> result_;
  uint32_t dword0_ = 0;
};

class SimulatedNvmeDrive::Driver : public nvme::Port {
 public:
  explicit Driver(SimulatedNvmeDrive& drive) : drive_(drive) {}

  int fd() const override { return kDescriptor; }
  uint32_t max_transfer() const override {
    return drive_.options_.kernel_max_transfer;
  }

  int Ioctl(uint32_t request, nvme_passthru_cmd64* bytes) override {
    if (request == NVME_IOCTL_ID) return NvmeController::kNamespaceId;
    if (request != NVME_IOCTL_ADMIN64_CMD && request != NVME_IOCTL_IO64_CMD) {
      return -ENOTTY;
    }
    NvmeCommand command = NvmeCommand::Decode(reinterpret_cast<char*>(bytes));
    command.admin = request == NVME_IOCTL_ADMIN64_CMD;
    uint32_t dword0 = 0;
    const int result = drive_.Execute(command, &dword0);
    bytes->result = dword0;
    return result;
  }

  void Submit(std::unique_ptr<KernelOp> op, IoQueue& queue) override {
    queue.Add(std::make_unique<RingEntry>(drive_, std::move(op)));
  }

 private:
  SimulatedNvmeDrive& drive_;
};

Status SimulatedNvmeDrive::Open(std::shared_ptr<Device>* device) {
  return OpenNvmeDevice(Connect(), device);
}

std::shared_ptr<nvme::Port> SimulatedNvmeDrive::Connect() {
  return std::make_shared<Driver>(*this);
}

int SimulatedNvmeDrive::Execute(const NvmeCommand& command, uint32_t* dword0) {
  if (command.data.size() > options_.kernel_max_transfer ||
      (!command.admin && command.nsid != NvmeController::kNamespaceId)) {
    return -EINVAL;
  }
  const auto execute = [&] { return controller_.Execute(command, dword0); };
  return filter_ ? filter_(command, execute) : execute();
}

}  // namespace kvraid::testing
