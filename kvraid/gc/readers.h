#ifndef KVRAID_KVRAID_GC_READERS_H_
#define KVRAID_KVRAID_GC_READERS_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <list>
#include <memory>

#include "devices/base/mutex.h"
#include "kvraid/groups/group.h"

namespace kvraid {

// Who may still follow an old location into one database's groups. The
// collector numbers its waits for them as epochs. Thread-safe.
class Readers {
  struct Reach {
    uint64_t epoch;
    GroupId end;
  };

 public:
  // Held for the length of one read or write. It costs two atomic additions.
  class Visit {
   public:
    explicit Visit(Readers& readers);
    Visit(const Visit&) = delete;
    Visit& operator=(const Visit&) = delete;
    ~Visit() { --readers_.visiting_[epoch_ % 2]; }

    uint64_t epoch() const { return epoch_; }

   private:
    Readers& readers_;
    uint64_t epoch_;
  };

  // Held by a snapshot or an iterator. It keeps the groups below `end` that
  // were not yet retired in `epoch`, which is that of the visit that took it.
  class View {
   public:
    View(Readers& readers, uint64_t epoch, GroupId end);
    View(const View&) = delete;
    View& operator=(const View&) = delete;
    ~View();

    uint64_t epoch() const { return reach_->epoch; }

   private:
    Readers& readers_;
    std::list<Reach>::iterator reach_;
  };

  // Waits for the visits under way, and returns the epoch of those that follow.
  // The caller holds no visit.
  uint64_t AwaitVisits();

  // Views from before `epoch` cannot reach this group or any later one.
  GroupId FirstUnreachable(uint64_t epoch) const;

  // Roughly, since the start. It tells an idle database from a busy one.
  uint64_t visits() const { return visits_.load(std::memory_order_relaxed); }

 private:
  std::atomic<uint64_t> epoch_ = 1;
  std::array<std::atomic<int64_t>, 2> visiting_{};  // By the epoch's parity.
  std::atomic<uint64_t> visits_ = 0;
  Mutex await_mutex_;

  mutable Mutex mutex_;
  std::list<Reach> views_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_READERS_H_
