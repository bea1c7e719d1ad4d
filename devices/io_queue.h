#ifndef KVRAID_DEVICES_IO_QUEUE_H_
#define KVRAID_DEVICES_IO_QUEUE_H_

#include <cstddef>
#include <cstdint>
#include <deque>
#include <memory>

#include "devices/base/mutex.h"
#include "devices/write_fence.h"

struct io_uring;
struct io_uring_sqe;

namespace kvraid {

// One request to the kernel, in both of the forms it can take.
class KernelOp {
 public:
  virtual ~KernelOp() = default;
  virtual void Prepare(io_uring_sqe* sqe) = 0;
  // Sleeps, if a retry by Perform() should not come at once.
  virtual void Pause() {}
  // The blocking system call. Returns what io_uring would: -errno on failure.
  virtual int Perform() = 0;
  // Takes the result. Returns false to be issued again, as after a short read.
  virtual bool Complete(int result) = 0;

  // False if only Perform() will do. Asked each time the request is issued.
  virtual bool UsesRing() const { return true; }
  // Takes the second result of a wide ring's completion, before Complete().
  virtual void TakeWideResult(uint64_t /*result*/) {}
  // What must be open when a request that changes a device is issued, if
  // anything. Once that is shut, the request ends with EROFS.
  virtual const WriteFence* fence() const { return nullptr; }
};

// The work that one caller is waiting for. Kernel requests go through an
// io_uring that the queue borrows, so they are submitted together and complete
// on the waiting thread, with no hand-over. Without io_uring, shared threads
// perform them, so that the caller can still give up at a deadline. They
// also take over from a ring that the kernel keeps refusing to enter.
//
// One thread uses a queue at a time; only Release() may come from others.
class IoQueue {
 public:
  // A queue for the lease's own requests performs each within Add(). So they
  // wait neither for a fence, nor for a shared thread that waits for one.
  enum class Purpose { kOrdinary, kLease };

  explicit IoQueue(Purpose purpose = Purpose::kOrdinary) : purpose_(purpose) {}
  IoQueue(const IoQueue&) = delete;
  IoQueue& operator=(const IoQueue&) = delete;
  // Waits for all work.
  ~IoQueue();

  // The request starts no later than the next Wait().
  void Add(std::unique_ptr<KernelOp> op);

  // Counts work that ends somewhere else, from Hold() until Release().
  void Hold();
  void Release();

  // Returns true when all work has ended, and false at `deadline`.
  bool Wait(Deadline deadline = kNoDeadline);

 private:
  // Moves what fits of the backlog into the ring. False if nothing did.
  bool FillRing();
  // The entry of the ring that is `back` before the end of those filled in.
  io_uring_sqe* Unsubmitted(unsigned back) const;
  // Call it just before submitting. It hands to shared threads the requests
  // whose fence is closed.
  void DivertFenced();
  // Submits the backlog and completes what ends by `deadline`.
  void DriveRing(Deadline deadline);
  // Submits what is in the ring, and waits. Gives the ring up if the kernel
  // keeps refusing.
  void EnterRing(Deadline deadline);
  // Hands to shared threads every request that the kernel has not taken. The
  // rest still complete through the ring's memory, which is watched until then.
  void LeaveRing();
  void PerformOnSharedThread(std::unique_ptr<KernelOp> op);

  const Purpose purpose_;
  io_uring* ring_ = nullptr;
  std::deque<std::unique_ptr<KernelOp>> backlog_;
  unsigned in_ring_ = 0;
  int refusals_ = 0;        // In a row.
  bool left_ring_ = false;  // It is never entered again.

  Mutex mutex_;
  CondVar released_;
  size_t holds_ GUARDED_BY(mutex_) = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_IO_QUEUE_H_
