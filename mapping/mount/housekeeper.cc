#include "mapping/mount/housekeeper.h"

#include <ctime>

#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "mapping/directory/hidden_directories.h"
#include "mapping/mount/snapshots.h"

namespace kvraid {

Housekeeper::Housekeeper(Array& array, HostMirror& mirror,
                         ValueListings& listings)
    : array_(array),
      mirror_(mirror),
      listings_(listings),
      thread_(StartThread("kvraid-tidy", [this] { Work(); })) {}

Housekeeper::~Housekeeper() {
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    stopped_.Signal();
  }
  thread_.join();
}

void Housekeeper::Work() {
  constexpr std::chrono::milliseconds kTick{500};
  // It also tidies as it stops, or a short-lived process never would.
  for (bool stopping = false; !stopping;) {
    {
      MutexLock lock(mutex_);
      if (!stopping_) stopped_.Wait(mutex_, Clock::now() + kTick);
      stopping = stopping_;
    }
    CatchShortage("tidying", [this] {
      Tidy();
      return Status::OK();
    }).PermitUncheckedError();  // The next tick tries again.
  }
}

void Housekeeper::Tidy() {
  constexpr uint64_t kSecondsPerHour = 3600;
  {
    MutexLock lock(array_.op_log().mutex());
    if (!array_.op_log().active() || !array_.op_log().failure().ok()) return;
  }
  if (DeleteUnpinned(array_)) listings_.Prune();
  const auto now = static_cast<uint64_t>(std::time(nullptr));
  const uint64_t expired =
      now - std::min(now, *array_.options().keep_removed * kSecondsPerHour);
  const std::vector<RemovedDirectory> removed = ListRemoved(array_.volume());
  while (!removed.empty() && removed.front().time <= expired &&
         mirror_.PurgeOne(expired)) {
  }
}

}  // namespace kvraid
