#include "devices/block/medium.h"

#include <utility>

namespace kvraid {

// Collects the first error. The set and each of its transfers own it, and it
// calls `done` when the last of them lets go.
class TransferSet::Outcome {
 public:
  explicit Outcome(std::function<void(Status)> done) : done_(std::move(done)) {}
  ~Outcome() { done_(std::move(status_)); }

  void Fail(Status status) {
    MutexLock lock(mutex_);
    if (status_.ok()) status_ = std::move(status);
  }

 private:
  const std::function<void(Status)> done_;
  Mutex mutex_;
  Status status_ GUARDED_BY(mutex_);
};

TransferSet::TransferSet(Medium& medium, IoQueue& queue,
                         std::function<void(Status)> done)
    : medium_(medium),
      queue_(queue),
      outcome_(std::make_shared<Outcome>(std::move(done))) {}

void TransferSet::Read(uint64_t block, Buffer buffer) {
  Add({Transfer::Direction::kRead, block, std::move(buffer)});
}

void TransferSet::Write(uint64_t block, Buffer buffer) {
  Add({Transfer::Direction::kWrite, block, std::move(buffer), durable_});
}

void TransferSet::Add(Transfer transfer) {
  medium_.Start(std::move(transfer), queue_,
                [outcome = outcome_](Status status) mutable {
                  if (!status.ok()) outcome->Fail(std::move(status));
                  outcome.reset();
                });
}

Status TransferSet::Run(Medium& medium,
                        const std::function<void(TransferSet&)>& add,
                        IoQueue::Purpose purpose) {
  Status result;
  IoQueue queue(purpose);
  {
    TransferSet transfers(medium, queue,
                          [&](Status status) { result = std::move(status); });
    add(transfers);
  }
  queue.Wait();
  return result;
}

}  // namespace kvraid
