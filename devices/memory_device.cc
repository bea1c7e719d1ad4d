#include "devices/memory_device.h"

#include <algorithm>

namespace kvraid {

DeviceLimits MemoryDevice::DefaultLimits(uint64_t capacity) {
  return {.max_key_size = 255,
          .max_value_size = 2 << 20,
          .capacity = capacity,
          .ranged_reads = true};
}

DeviceUsage MemoryDevice::usage() const {
  MutexLock lock(mutex_);
  return {objects_.size(), used_};
}

Status MemoryDevice::List(const std::function<void(std::string_view)>& visit) {
  MutexLock lock(mutex_);
  for (const auto& [key, value] : objects_) visit(key);
  return Status::OK();
}

void MemoryDevice::Start(Command& command) { command.Finish(Execute(command)); }

Status MemoryDevice::Execute(Command& command) {
  MutexLock lock(mutex_);
  const auto object = objects_.find(command.key);
  const bool exists = object != objects_.end();
  const uint64_t held = exists ? limits().Footprint(object->second.size()) : 0;
  switch (command.op) {
    case Request::Op::kStore: {
      const uint64_t used =
          used_ - held + limits().Footprint(command.value.size());
      if (used > limits().capacity) return Status::NoSpace("device is full");
      objects_[command.key] = command.value.view();
      used_ = used;
      break;
    }
    case Request::Op::kRetrieve: {
      if (!exists) return Status::NotFound();
      const std::string_view value = object->second;
      command.result = Buffer::CopyOf(value.substr(
          std::min<size_t>(command.offset, value.size()), command.length));
      break;
    }
    case Request::Op::kExist:
      return exists ? Status::OK() : Status::NotFound();
    case Request::Op::kDelete:
      if (exists) objects_.erase(object);
      used_ -= held;
      break;
    case Request::Op::kFlush:
    case Request::Op::kRepair:
    case Request::Op::kDiscard:
    case Request::Op::kGrow:
      break;
  }
  return Status::OK();
}

}  // namespace kvraid
