#include "devices/batch.h"

#include <atomic>
#include <deque>
#include <list>
#include <utility>
#include <vector>

#include "devices/base/per_process.h"
#include "devices/base/thread.h"
#include "devices/io_queue.h"

namespace kvraid {

struct Batch::State {
  std::vector<DevicePtr> devices;
  std::deque<Command> commands;
  IoQueue queue;
};

namespace {

// Keeps abandoned batches until their commands end. Its thread runs only while
// there are such batches.
class Reaper {
 public:
  // Takes over a batch. `reap` is polled, and returns true once it has freed
  // the batch.
  void Adopt(std::function<bool()> reap) {
    MutexLock lock(mutex_);
    adopted_.push_back(std::move(reap));
    if (!running_) unattended_ = true;
  }

  // Starts the thread if there are batches and it is not running. If it cannot
  // be started, frees the batches that have ended on the caller's thread.
  void Attend() {
    if (!unattended_) return;
    {
      MutexLock lock(mutex_);
      if (!unattended_.exchange(false)) return;
      running_ = true;
    }
    if (TryStartDetachedThread("kvraid-reaper", [this] { Work(); })) return;
    Sweep();
    MutexLock lock(mutex_);
    running_ = false;
    unattended_ = !adopted_.empty();
  }

 private:
  void Work() {
    constexpr std::chrono::milliseconds kPause{2};
    for (;; std::this_thread::sleep_for(kPause)) {
      Sweep();
      MutexLock lock(mutex_);
      running_ = !adopted_.empty();
      if (!running_) return;
    }
  }

  void Sweep() EXCLUDES(mutex_) {
    std::list<std::function<bool()>> waiting;
    {
      MutexLock lock(mutex_);
      waiting.swap(adopted_);
    }
    waiting.remove_if([](const auto& reap) { return reap(); });
    MutexLock lock(mutex_);
    adopted_.splice(adopted_.end(), waiting);
  }

  Mutex mutex_;
  std::list<std::function<bool()>> adopted_ GUARDED_BY(mutex_);
  // Some thread is in charge of Sweep().
  bool running_ GUARDED_BY(mutex_) = false;
  // There are batches, and `running_` is false. It changes only under `mutex_`.
  std::atomic<bool> unattended_ = false;
};

using Op = Request::Op;

constexpr Deadline kNoWait{};

}  // namespace

void ReapAbandonedBatches() { PerProcess<Reaper>().Attend(); }

Batch::Batch() : state_(std::make_unique<State>()) {}

Batch::~Batch() {
  if (!Wait(kNoWait)) {
    PerProcess<Reaper>().Adopt([state = state_.release()] {
      if (!state->queue.Wait(kNoWait)) return false;
      delete state;
      return true;
    });
  }
  ReapAbandonedBatches();
}

const Command& Batch::Store(DevicePtr device, std::string key, Buffer value,
                            bool durable) {
  return Add(std::move(device),
             {Op::kStore, std::move(key), std::move(value), durable});
}

const Command& Batch::Retrieve(DevicePtr device, std::string key,
                               uint32_t offset, uint32_t length) {
  return Add(std::move(device), {.op = Op::kRetrieve,
                                 .key = std::move(key),
                                 .offset = offset,
                                 .length = length});
}

const Command& Batch::Exist(DevicePtr device, std::string key) {
  return Add(std::move(device), {Op::kExist, std::move(key)});
}

const Command& Batch::Delete(DevicePtr device, std::string key) {
  return Add(std::move(device), {Op::kDelete, std::move(key)});
}

const Command& Batch::Flush(DevicePtr device) {
  return Add(std::move(device), {Op::kFlush});
}

const Command& Batch::Discard(DevicePtr device, bool everything) {
  return Add(std::move(device), {.op = Op::kDiscard, .everything = everything});
}

const Command& Batch::Grow(DevicePtr device) {
  return Add(std::move(device), {Op::kGrow});
}

const Command& Batch::Repair(DevicePtr device) {
  return Add(std::move(device), {Op::kRepair});
}

const Command& Batch::Add(DevicePtr device, Request request) {
  Device& target = *state_->devices.emplace_back(std::move(device));
  Command& command =
      state_->commands.emplace_back(std::move(request), target, state_->queue);
  if (Status refusal = target.Validate(command); !refusal.ok()) {
    command.Finish(std::move(refusal));
  } else {
    target.Start(command);
  }
  return command;
}

bool Batch::Wait(Deadline deadline) { return state_->queue.Wait(deadline); }

Status Batch::Run() {
  Wait();
  for (const Command& command : state_->commands) {
    KVRAID_RETURN_IF_ERROR(command.status);
  }
  return Status::OK();
}

}  // namespace kvraid
