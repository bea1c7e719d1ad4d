#include "kvraid/members/claim.h"

#include <algorithm>
#include <utility>

#include "devices/base/coding.h"
#include "devices/base/thread.h"

namespace kvraid {
namespace {

// A later version may add fields at the end.
constexpr uint8_t kVersion = 1;
constexpr size_t kLongestName = kMaxClaimSize - 64;
constexpr uint32_t kLongestLeaseMs = 3'600'000;

}  // namespace

std::string Claim::Encode() const {
  std::string bytes;
  PutFixed(&bytes, kVersion);
  PutVarint(&bytes, term);
  PutFixed(&bytes, token);
  PutVarint(&bytes, beat);
  PutVarint(&bytes, lease.count());
  PutFixed(&bytes, host);
  PutFixed(&bytes, static_cast<uint8_t>(released));
  PutString(&bytes, name.substr(0, kLongestName));
  return bytes;
}

std::optional<Claim> Claim::Decode(std::string_view bytes) {
  Decoder in(bytes);
  if (in.Fixed<uint8_t>() < kVersion) return std::nullopt;
  Claim claim{in.Varint(),
              in.Fixed<uint64_t>(),
              in.Varint(),
              std::chrono::milliseconds(
                  std::min(in.Varint<uint32_t>(), kLongestLeaseMs)),
              in.Fixed<uint64_t>(),
              in.Fixed<uint8_t>() != 0,
              std::string(in.String())};
  if (!in.ok()) return std::nullopt;
  return claim;
}

bool ClaimPoll::IsMet(const Quorum& quorum, const Answers& answers) {
  const size_t count = std::ranges::count_if(
      answers, [&](const auto& answer) { return quorum.Counts(answer.first); });
  return count >= quorum.needed;
}

ClaimPoll::Answers ClaimPoll::Run(const Quorum& quorum, const Action& action,
                                  std::chrono::milliseconds timeout,
                                  std::chrono::milliseconds grace) {
  struct Outcome {  // Guarded by Shared::mutex.
    Answers answers;
    size_t awaited = 0;
    Status failure = Status::TimedOut("no answer");
  };
  const auto outcome = std::make_shared<Outcome>();
  Shared& shared = *shared_;
  MutexLock lock(shared.mutex);
  for (const std::shared_ptr<Device>& device : quorum.devices) {
    if (!device->KeepsClaims()) {
      outcome->answers[device.get()] = {};
      continue;
    }
    if (shared.busy.contains(device.get())) continue;
    const auto act = [held = std::make_shared<std::shared_ptr<Device>>(device),
                      action, outcome, kept = shared_] {
      ClaimBytes found;
      const Status status = action(**held, &found);
      // Drop the reference before signalling, since the waiter may then close
      // the device and open it again.
      const Device* key = std::exchange(*held, nullptr).get();
      Shared& state = *kept;
      MutexLock ending(state.mutex);
      if (status.ok()) {
        outcome->answers[key] = std::move(found);
      } else {
        outcome->failure = status;
      }
      --outcome->awaited;
      state.busy.erase(key);
      state.ended.SignalAll();
    };
    if (!TryStartDetachedThread("kvraid-claim", act)) {
      outcome->failure = Status::TryAgain("no thread could be started");
      continue;
    }
    shared.busy.insert(device.get());
    ++outcome->awaited;
  }
  // The wait is counted in slices, so that time for which this process was
  // paused is not held against the devices.
  constexpr std::chrono::milliseconds kSlice{50};
  for (auto left = timeout;
       outcome->awaited > 0 && left.count() > 0 &&
       (outcome->answers.empty() || !IsMet(quorum, outcome->answers));) {
    if (!shared.ended.Wait(shared.mutex, Clock::now() + kSlice)) left -= kSlice;
  }
  for (const Deadline end = Clock::now() + grace;
       outcome->awaited > 0 && shared.ended.Wait(shared.mutex, end);) {
  }
  failure_ = outcome->failure;
  return outcome->answers;
}

}  // namespace kvraid
