// Holds back the stores of keys that need a new stripe, so that they can share
// one. There is a queue for each primary device. A stripe is written as soon as
// `data` queues have a key, or with fewer once a key has waited too long.

#ifndef KVRAID_KVRAID_STATELESS_PACK_QUEUE_H_
#define KVRAID_KVRAID_STATELESS_PACK_QUEUE_H_

#include <chrono>
#include <deque>
#include <functional>
#include <span>
#include <thread>
#include <vector>

#include "devices/base/mutex.h"
#include "kvraid/stateless/values.h"

namespace kvraid::stateless {

// Thread-safe. Its thread starts on first use.
class PackQueue {
 public:
  using Done = std::function<void(Status)>;
  // Writes all of the updates or none.
  using Writer = std::function<Status(std::span<const Update* const>)>;

  PackQueue(int devices, int data, std::chrono::microseconds wait,
            Writer write);
  // No update may still be queued.
  ~PackQueue();

  // Queues an update, which must have a value. `done` gets the result of
  // writing it, on the queue's thread.
  void Add(Update update, Done done);

 private:
  struct Entry {
    Update update;
    Done done;
    Deadline deadline;
  };

  Deadline FirstDeadline() const REQUIRES(mutex_);
  // Waits until a stripe is due, and removes and returns the entries of one or
  // more. Returns none when it is time to stop.
  std::vector<Entry> Take();
  void Work();

  const int data_;
  const std::chrono::microseconds wait_;
  const Writer write_;

  Mutex mutex_;
  CondVar changed_;
  std::vector<std::deque<Entry>> queues_ GUARDED_BY(mutex_);
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::thread thread_;  // Started under the mutex.
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_PACK_QUEUE_H_
