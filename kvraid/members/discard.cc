#include "kvraid/members/discard.h"

#include <vector>

#include "devices/batch.h"

namespace kvraid {

bool WantsDiscards(const Device& device, const ArrayOptions& options) {
  const DeviceLimits limits = device.limits();
  // `auto` leaves files out, since a discard would give up the space that was
  // allocated to them.
  return limits.medium_size > 0 &&
         (*options.discard == ArrayOptions::Choice::kYes ||
          (*options.discard == ArrayOptions::Choice::kAuto && limits.is_drive));
}

void DiscardFreeSpace(const Membership& membership, bool everything,
                      std::chrono::milliseconds limit) {
  const Deadline end = Clock::now() + limit;
  // A discard of about a second may begin just before the end.
  const auto timeout =
      *membership.options().io_timeout + std::chrono::seconds(1);
  std::vector<std::shared_ptr<Device>> devices = membership.Devices();
  std::erase_if(devices, [&](const auto& device) {
    return !WantsDiscards(*device, membership.options());
  });
  // Deleted objects keep their space until the device is flushed.
  Batch flushes;
  for (const std::shared_ptr<Device>& device : devices) flushes.Flush(device);
  if (!flushes.Wait(Clock::now() + timeout)) return;
  while (!devices.empty()) {
    Batch batch;
    std::vector<const Command*> discards;
    discards.reserve(devices.size());
    for (const std::shared_ptr<Device>& device : devices)
      discards.push_back(&batch.Discard(device, everything));
    if (!batch.Wait(Clock::now() + timeout) || Clock::now() >= end) return;
    everything = false;
    for (const Command* discard : discards) {
      if (!discard->status.ok() || discard->discarded == 0)
        std::erase_if(devices, [&](const auto& device) {
          return device.get() == &discard->device();
        });
    }
  }
}

}  // namespace kvraid
