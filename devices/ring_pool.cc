#include "devices/ring_pool.h"

#include <liburing.h>

#include <cstdlib>
#include <memory>
#include <utility>
#include <vector>

#include "devices/base/mutex.h"
#include "devices/base/per_process.h"
#include "devices/base/status.h"

namespace kvraid {
namespace {

class RingPool {
 public:
  RingPool() {
    if (std::getenv("KVRAID_NO_IO_URING") != nullptr) {
      refusal_ = "KVRAID_NO_IO_URING is set";
    }
  }

  io_uring* Borrow() {
    MutexLock lock(mutex_);
    if (given_up_) return nullptr;
    if (idle_.empty()) Grow();
    if (idle_.empty()) return nullptr;
    io_uring* ring = idle_.back();
    idle_.pop_back();
    return ring;
  }

  void Return(io_uring* ring) {
    MutexLock lock(mutex_);
    idle_.push_back(ring);
  }

  void GiveUp(std::string reason) {
    MutexLock lock(mutex_);
    if (!std::exchange(given_up_, true)) refusal_ = std::move(reason);
  }

  std::string WhyUnused() {
    MutexLock lock(mutex_);
    if (rings_ == 0) Grow();
    return rings_ == 0 || given_up_ ? refusal_ : "";
  }

  bool Wide() {
    MutexLock lock(mutex_);
    if (rings_ == 0) Grow();
    return rings_ > 0 && !given_up_ && (flags_ & IORING_SETUP_SQE128) != 0;
  }

 private:
  // Each ring takes one of the application's file descriptors.
  static constexpr int kMaxRings = 96;

  void Grow() REQUIRES(mutex_) {
    if (!refusal_.empty() || rings_ == kMaxRings) return;
    auto ring = std::make_unique<io_uring>();
    int result = io_uring_queue_init(kRingDepth, ring.get(), flags_);
    if (result == -EINVAL && rings_ == 0) {  // The flags need Linux 5.19.
      flags_ = 0;
      result = io_uring_queue_init(kRingDepth, ring.get(), 0);
    }
    if (result < 0) {
      refusal_ = MessageOf(ErrnoStatus("io_uring_setup", -result));
    } else if ((ring->features & IORING_FEAT_EXT_ARG) == 0) {
      refusal_ = "waiting with a deadline needs Linux 5.11";
      io_uring_queue_exit(ring.get());
    } else {
      io_uring_ring_dontfork(ring.get());
      idle_.push_back(ring.release());
      ++rings_;
    }
  }

  Mutex mutex_;
  std::vector<io_uring*> idle_ GUARDED_BY(mutex_);
  int rings_ GUARDED_BY(mutex_) = 0;
  // All rings are alike, so that one can carry a batch to any mix of devices.
  unsigned flags_ GUARDED_BY(mutex_) =
      IORING_SETUP_COOP_TASKRUN | IORING_SETUP_SQE128 | IORING_SETUP_CQE32;
  std::string refusal_ GUARDED_BY(mutex_);
  bool given_up_ GUARDED_BY(mutex_) = false;
};

RingPool& Pool() { return PerProcess<RingPool>(); }

}  // namespace

io_uring* BorrowRing() { return Pool().Borrow(); }

void ReturnRing(io_uring* ring) { Pool().Return(ring); }

void GiveUpRings(std::string reason) { Pool().GiveUp(std::move(reason)); }

bool RingsAreWide() { return Pool().Wide(); }

std::string WhyNoIoUring() { return Pool().WhyUnused(); }

}  // namespace kvraid
