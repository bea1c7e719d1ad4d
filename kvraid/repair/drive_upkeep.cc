#include "kvraid/repair/drive_upkeep.h"

#include <utility>

#include "kvraid/members/discard.h"

namespace kvraid {

DriveUpkeep::~DriveUpkeep() {
  const Deadline end = Clock::now() + std::chrono::seconds(2);
  for (const auto& [device, work] : work_) {
    if (work.batch) work.batch->Wait(end);
  }
}

void DriveUpkeep::Poll() {
  const Deadline now = Clock::now();
  for (auto& [device, work] : work_) {
    if (work.batch && work.batch->Wait(now)) work.batch.reset();
  }
  if (now < due_) return;
  due_ = now + kInterval;
  std::map<const Device*, Work> former = std::exchange(work_, {});
  for (const std::shared_ptr<Device>& device : membership_.Devices()) {
    if (device->limits().medium_size == 0) continue;
    Work& work = work_[device.get()] = std::move(former[device.get()]);
    if (work.batch) continue;
    work.batch = std::make_unique<Batch>();
    work.batch->Grow(device);
    if (WantsDiscards(*device, membership_.options())) {
      // What this flush frees is discarded next time.
      if (const uint64_t deletes = device->counters().deletes;
          std::exchange(work.deletes, deletes) != deletes)
        work.batch->Flush(device);
      work.batch->Discard(
          device, !std::exchange(work.has_discarded, true) && after_crash_);
    }
    work.batch->Wait(now);
  }
}

}  // namespace kvraid
