// IoQueue carries the I/O that one caller is waiting for. Kernel requests go
// through an io_uring that the queue borrows, so they are submitted together
// and complete on the waiting thread, with no switch of threads.
//
// Without io_uring, the shared threads of blocking_pool.h perform the requests,
// so that the caller can still give up at a deadline. Those threads also take
// over from a ring that the kernel keeps refusing to enter.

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

// One request to the kernel, which can be issued either through io_uring or as
// a blocking system call.
class KernelOp {
 public:
  virtual ~KernelOp() = default;
  // Fills in the request's io_uring submission.
  virtual void Prepare(io_uring_sqe* sqe) = 0;
  // Sleeps before Perform(), if that is a retry which should not come at once.
  virtual void Pause() {}
  // Makes the blocking system call. Returns what io_uring would: -errno on
  // failure.
  virtual int Perform() = 0;
  // Takes the result. Returns false if the request must be issued again, as
  // after a short read.
  virtual bool Complete(int result) = 0;

  // Returns false if the request must go by Perform(). It is asked each time
  // the request is issued.
  virtual bool UsesRing() const { return true; }
  // Takes the extra result of a 32-byte completion, before Complete(). See
  // RingsAreWide().
  virtual void TakeWideResult(uint64_t /*result*/) {}
  // Returns the fence that must be open when the request is issued, or null.
  // Only a request that changes a device has one. Once the fence is shut, the
  // request ends with EROFS.
  virtual const WriteFence* fence() const { return nullptr; }
};

// One thread uses a queue at a time. Only Release() may come from others.
class IoQueue {
 public:
  // A kLease queue, which is for the lease's own requests, performs each
  // request within Add(). So those wait neither for a fence, nor for a shared
  // thread that is itself waiting for a fence.
  enum class Purpose { kOrdinary, kLease };

  explicit IoQueue(Purpose purpose = Purpose::kOrdinary) : purpose_(purpose) {}
  IoQueue(const IoQueue&) = delete;
  IoQueue& operator=(const IoQueue&) = delete;
  // Waits for all work.
  ~IoQueue();

  // Adds a request, which starts no later than the next Wait().
  void Add(std::unique_ptr<KernelOp> op);

  // Wait() also waits for work that ends elsewhere, from its Hold() until its
  // Release().
  void Hold();
  void Release();

  // Returns true when all work has ended, and false at `deadline`.
  bool Wait(Deadline deadline = kNoDeadline);

 private:
  // Moves as much of the backlog as fits into the ring. Returns false if it
  // moved nothing.
  bool FillRing();
  // Returns an entry of the ring that has been filled in, counting `back` from
  // the newest, which is 1.
  io_uring_sqe* Unsubmitted(unsigned back) const;
  // Hands the unsubmitted requests whose fence is closed to shared threads,
  // which wait for the fence. Call it just before submitting.
  void DivertFenced();
  // Submits the backlog and completes what ends by `deadline`.
  void DriveRing(Deadline deadline);
  // Submits what is in the ring, and waits. Gives the ring up if the kernel
  // keeps refusing.
  void EnterRing(Deadline deadline);
  // Hands to shared threads every request that the kernel has not taken. Those
  // that it has taken still complete through the ring's memory, which is polled
  // until they do.
  void LeaveRing();
  void PerformOnSharedThread(std::unique_ptr<KernelOp> op);

  const Purpose purpose_;
  io_uring* ring_ = nullptr;
  std::deque<std::unique_ptr<KernelOp>> backlog_;
  unsigned in_ring_ = 0;
  int refusals_ = 0;        // The kernel's refusals in a row.
  bool left_ring_ = false;  // The ring is never entered again.

  Mutex mutex_;
  CondVar released_;
  size_t holds_ GUARDED_BY(mutex_) = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_IO_QUEUE_H_
