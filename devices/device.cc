#include "devices/device.h"

#include <algorithm>
#include <utility>

#include "devices/base/coding.h"
#include "devices/io_queue.h"

namespace kvraid {

uint64_t DeviceLimits::Footprint(uint64_t size) const {
  return std::max<uint64_t>(1, DivideUp(size, unit_payload)) * unit_size;
}

Command::Command(Request request, Device& device, IoQueue& queue)
    : Request(std::move(request)), device_(device), queue_(queue) {
  queue_.Hold();
}

void Command::Finish(Status outcome) {
  status = std::move(outcome);
  if (status.ok() || status.IsNotFound()) device_.Count(*this);
  done_.store(true, std::memory_order_release);
  queue_.Release();
}

DeviceCounters Device::counters() const {
  return {stores_,       retrieves_,       deletes_,        flushes_,
          bytes_stored_, bytes_retrieved_, bytes_discarded_};
}

DeviceLimits Device::limits() const {
  DeviceLimits limits = limits_;
  limits.capacity = capacity_;
  limits.medium_size = medium_size_;
  return limits;
}

void Device::SetSize(const DeviceLimits& grown) {
  capacity_ = grown.capacity;
  medium_size_ = grown.medium_size;
}

Status Device::ReadClaim(ClaimArea /*area*/, std::string* claim) {
  claim->clear();
  return Status::OK();
}

Status Device::WriteClaim(ClaimArea /*area*/, std::string_view /*claim*/) {
  return Status::NotSupported("the device keeps no claims");
}

Status Device::Validate(const Request& request) const {
  if (request.op >= Request::Op::kFlush) return Status::OK();
  if (request.key.empty() || request.key.size() > limits_.max_key_size) {
    return Status::InvalidArgument("a key of " +
                                   std::to_string(request.key.size()) +
                                   " bytes; the device takes 1 to " +
                                   std::to_string(limits_.max_key_size));
  }
  if (request.value.size() > limits_.max_value_size) {
    return Status::InvalidArgument("a value of " +
                                   std::to_string(request.value.size()) +
                                   " bytes; the device takes at most " +
                                   std::to_string(limits_.max_value_size));
  }
  if (!limits_.ranged_reads &&
      (request.offset != 0 || request.length != Request::kWhole)) {
    return Status::InvalidArgument("the device retrieves only whole values");
  }
  return Status::OK();
}

void Device::Count(const Command& command) {
  switch (command.op) {
    case Request::Op::kStore:
      ++stores_;
      bytes_stored_ += command.value.size();
      if (command.durable) ++flushes_;
      break;
    case Request::Op::kRetrieve:
    case Request::Op::kExist:
      ++retrieves_;
      bytes_retrieved_ += command.result.size();
      break;
    case Request::Op::kDelete:
      ++deletes_;
      break;
    case Request::Op::kFlush:
      ++flushes_;
      break;
    case Request::Op::kDiscard:
      bytes_discarded_ += command.discarded;
      break;
    case Request::Op::kRepair:
    case Request::Op::kGrow:
      break;
  }
}

}  // namespace kvraid
