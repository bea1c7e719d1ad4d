#include "tests/support/faulty_device.h"

#include "devices/batch.h"

namespace kvraid::testing {

void FaultyDevice::SetMode(Mode mode) {
  std::vector<Command*> late;
  {
    MutexLock lock(mutex_);
    mode_ = mode;
    late.swap(hung_);
  }
  for (Command* command : late) Start(*command);
}

size_t FaultyDevice::hung_commands() const {
  MutexLock lock(mutex_);
  return hung_.size();
}

Status FaultyDevice::List(const std::function<void(std::string_view)>& visit) {
  {
    MutexLock lock(mutex_);
    if (mode_ == Mode::kFailing) return Status::IOError("injected fault");
  }
  return inner_->List(visit);
}

void FaultyDevice::Start(Command& command) {
  const bool reading =
      command.op == Request::Op::kRetrieve || command.op == Request::Op::kExist;
  bool failing = false;
  {
    MutexLock lock(mutex_);
    if (mode_ == Mode::kHung || (mode_ == Mode::kHungReads && reading)) {
      hung_.push_back(&command);
      return;
    }
    if (mode_ == Mode::kFull && command.op == Request::Op::kStore) {
      return command.Finish(Status::NoSpace("injected fault"));
    }
    failing =
        mode_ == Mode::kFailing || (mode_ == Mode::kFailingWrites && !reading);
  }
  if (failing) return command.Finish(Status::IOError("injected fault"));
  Batch batch;
  const Command& inner = batch.Add(inner_, command);
  batch.Wait();
  command.result = inner.result;
  command.repaired = inner.repaired;
  command.discarded = inner.discarded;
  SetSize(inner_->limits());
  command.Finish(inner.status);
}

}  // namespace kvraid::testing
