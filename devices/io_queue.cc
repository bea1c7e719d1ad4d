#include "devices/io_queue.h"

#include <liburing.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <thread>
#include <utility>

#include "devices/base/status.h"
#include "devices/blocking_pool.h"
#include "devices/ring_pool.h"

namespace kvraid {
namespace {

// A long batch is submitted this many requests at a time, and each wait is for
// half of those in flight, so that the devices work while the caller does.
constexpr unsigned kRequestsPerStep = 12;

// A ring is given up after this many refusals in a row.
constexpr int kMaxRefusals = 16;
// The pause after a refusal, and between polls of a ring that was given up.
constexpr std::chrono::milliseconds kPause{1};

}  // namespace

IoQueue::~IoQueue() { Wait(); }

void IoQueue::Add(std::unique_ptr<KernelOp> op) {
  if (purpose_ == Purpose::kLease) {
    while (!op->Complete(op->Perform())) op->Pause();
    return;
  }
  if (left_ring_ || !op->UsesRing())
    return PerformOnSharedThread(std::move(op));
  if (ring_ == nullptr) ring_ = BorrowRing();
  if (ring_ == nullptr) {
    PerformOnSharedThread(std::move(op));
  } else {
    backlog_.push_back(std::move(op));
    if (backlog_.size() == kRequestsPerStep && FillRing()) {
      DivertFenced();
      io_uring_submit(ring_);
    }
  }
}

void IoQueue::Hold() {
  MutexLock lock(mutex_);
  ++holds_;
}

void IoQueue::Release() {
  MutexLock lock(mutex_);
  if (--holds_ == 0) released_.Signal();
}

bool IoQueue::Wait(Deadline deadline) {
  while (ring_ != nullptr) {
    DriveRing(deadline);
    if (in_ring_ == 0 && backlog_.empty()) {
      ReturnRing(std::exchange(ring_, nullptr));
    } else if (Clock::now() >= deadline) {
      return false;
    }
  }
  MutexLock lock(mutex_);
  while (holds_ > 0 && released_.Wait(mutex_, deadline)) {
  }
  return holds_ == 0;
}

bool IoQueue::FillRing() {
  const unsigned before = in_ring_;
  for (; in_ring_ < kRingDepth && !backlog_.empty(); ++in_ring_) {
    io_uring_sqe* sqe = io_uring_get_sqe(ring_);
    KernelOp* op = backlog_.front().release();
    backlog_.pop_front();
    op->Prepare(sqe);
    io_uring_sqe_set_data(sqe, op);
  }

  return in_ring_ > before;
}

io_uring_sqe* IoQueue::Unsubmitted(unsigned back) const {
  const io_uring_sq& entries = ring_->sq;
  const size_t stride = (ring_->flags & IORING_SETUP_SQE128) != 0 ? 2 : 1;
  return &entries
              .sqes[((entries.sqe_tail - back) & entries.ring_mask) * stride];
}

void IoQueue::DivertFenced() {
  // Diverting takes time, in which another fence may close. So this ends only
  // after a pass that found nothing to divert.
  for (bool diverted = true; std::exchange(diverted, false);) {
    for (unsigned left = io_uring_sq_ready(ring_); left > 0; --left) {
      io_uring_sqe* sqe = Unsubmitted(left);
      auto* op = std::bit_cast<KernelOp*>(sqe->user_data);
      const WriteFence* fence = op != nullptr ? op->fence() : nullptr;
      if (fence == nullptr || fence->IsOpen()) continue;
      io_uring_prep_nop(sqe);
      io_uring_sqe_set_data(sqe, nullptr);
      PerformOnSharedThread(std::unique_ptr<KernelOp>(op));
      diverted = true;
    }
  }
}

void IoQueue::EnterRing(Deadline deadline) {
  const unsigned offered = io_uring_sq_ready(ring_);
  const unsigned wanted = in_ring_ > kRequestsPerStep ? in_ring_ / 2 : in_ring_;
  int result = 0;
  DivertFenced();
  if (deadline == kNoDeadline) {
    result = io_uring_submit_and_wait(ring_, wanted);
  } else {
    constexpr int64_t kNanosPerSecond = 1'000'000'000;
    const std::chrono::nanoseconds left = deadline - Clock::now();
    const int64_t nanos = std::max<int64_t>(0, left.count());
    __kernel_timespec timeout{nanos / kNanosPerSecond, nanos % kNanosPerSecond};
    io_uring_cqe* first = nullptr;
    result = io_uring_submit_and_wait_timeout(ring_, &first, wanted, &timeout,
                                              nullptr);
  }

  // The kernel submits before it waits, so a call that took no request is a
  // refusal, even if a signal or the deadline ended it. Requests that it did
  // not take stay in the ring for the next call.
  const bool refused = offered > 0
                           ? io_uring_sq_ready(ring_) == offered
                           : result < 0 && result != -EINTR && result != -ETIME;
  if (!refused) {
    refusals_ = 0;
  } else if (++refusals_ < kMaxRefusals) {
    std::this_thread::sleep_for(kPause);
  } else {
    GiveUpRings(result < 0 ? MessageOf(ErrnoStatus("io_uring_enter", -result))
                           : "io_uring_enter takes no requests");
    LeaveRing();
  }
}

void IoQueue::LeaveRing() {
  left_ring_ = true;
  // The kernel takes entries in order, so those that are left are the newest.
  for (unsigned left = io_uring_sq_ready(ring_); left > 0; --left, --in_ring_) {
    if (auto* op = std::bit_cast<KernelOp*>(Unsubmitted(left)->user_data))
      PerformOnSharedThread(std::unique_ptr<KernelOp>(op));
  }
  for (; !backlog_.empty(); backlog_.pop_front()) {
    PerformOnSharedThread(std::move(backlog_.front()));
  }
}

void IoQueue::DriveRing(Deadline deadline) {
  if (!left_ring_) {
    FillRing();
    EnterRing(deadline);
  } else if (Clock::now() < deadline) {
    std::this_thread::sleep_for(kPause);
  }

  io_uring_cqe* cqe = nullptr;
  while (io_uring_peek_cqe(ring_, &cqe) == 0) {
    std::unique_ptr<KernelOp> op(
        static_cast<KernelOp*>(io_uring_cqe_get_data(cqe)));
    const int result = cqe->res;
    if (op && (ring_->flags & IORING_SETUP_CQE32) != 0) {
      op->TakeWideResult(cqe->big_cqe[0]);
    }
    io_uring_cqe_seen(ring_, cqe);
    --in_ring_;
    if (!op) continue;  // The no-op left by DivertFenced().
    if (result == -ECANCELED || result == -EFAULT || result == -EAGAIN) {
      // The ring failed, not the device: the submitting thread has exited, or
      // the kernel could not start a worker.
      PerformOnSharedThread(std::move(op));
    } else if (!op->Complete(result)) {
      Add(std::move(op));
    }
  }
}

void IoQueue::PerformOnSharedThread(std::unique_ptr<KernelOp> op) {
  Hold();
  RunBlocking([this, released = op.release()] {
    std::unique_ptr<KernelOp> owned(released);
    for (bool done = false; !done;) {
      owned->Pause();
      const WriteFence* fence = owned->fence();
      done = owned->Complete(
          fence == nullptr || fence->AwaitOpen() ? owned->Perform() : -EROFS);
    }
    owned.reset();
    Release();
  });
}

}  // namespace kvraid
