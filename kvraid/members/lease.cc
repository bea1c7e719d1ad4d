#include "kvraid/members/lease.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <climits>

#include "devices/base/host_files.h"
#include "devices/base/random_id.h"
#include "devices/base/thread.h"

namespace kvraid {
namespace {

using Answers = ClaimPoll::Answers;
using std::chrono::milliseconds;

constexpr int kBeatsPerLease = 5;
// A quorum gets this many times `io_timeout` to answer. As in MemberBatch, when
// most devices are silent the host is more likely to be at fault than they are.
constexpr int kTimeoutsToFail = 12;
// How long to wait for the remaining devices once a quorum has answered.
constexpr milliseconds kGrace{500};

// Returns the value for Claim::host.
uint64_t HostOf(const std::string& directory) {
  const std::string boot = BootId();
  struct stat info {};
  if (boot.empty() || stat(directory.c_str(), &info) != 0) return 0;
  return std::hash<std::string>()(boot + std::to_string(info.st_dev) + " " +
                                  std::to_string(info.st_ino) + directory) |
         1;
}

std::string HolderName(const std::string& directory) {
  std::array<char, HOST_NAME_MAX + 1> host{};
  gethostname(host.data(), host.size() - 1);
  return "the host " + std::string(host.data()) + " (" + directory +
         ", process " + std::to_string(getpid()) + ")";
}

Status ReadBoth(Device& device, ClaimBytes* found) {
  KVRAID_RETURN_IF_ERROR(device.ReadClaim(ClaimArea::kOwner, &found->owner));
  return device.ReadClaim(ClaimArea::kHeartbeat, &found->heartbeat);
}

bool IsDrive(const std::shared_ptr<Device>& device) {
  return device->limits().is_drive;
}

// Whether either claim area has a claim with `token`.
bool Mentions(const ClaimBytes& bytes, uint64_t token) {
  const auto has_token = [token](const std::string& area) {
    const std::optional<Claim> claim = Claim::Decode(area);
    return claim && claim->token == token;
  };
  return has_token(bytes.owner) || has_token(bytes.heartbeat);
}

Status TooFew(const ClaimPoll& poll) {
  const Status& failure = poll.failure();
  constexpr std::string_view kWhat =
      "too few devices answer to tell whether another host holds the array";
  return failure.IsTryAgain() ? WithContext(kWhat, failure)
                              : Status::IOError(kWhat, MessageOf(failure));
}

// Returns the claim with the highest term. If two hosts competed for that term,
// the claim counts neither as released nor as any particular host's.
std::optional<Claim> Latest(const Answers& answers) {
  std::optional<Claim> latest;
  bool contested = false;
  for (const auto& [device, bytes] : answers) {
    for (const std::string* area : {&bytes.owner, &bytes.heartbeat}) {
      const std::optional<Claim> claim = Claim::Decode(*area);
      if (!claim || (latest && claim->term < latest->term)) continue;
      const bool later = !latest || claim->term > latest->term;
      contested = !later && (contested || claim->token != latest->token);
      if (later || claim->released) latest = claim;
    }
  }
  if (contested) {
    latest->released = false;
    latest->host = 0;
  }
  return latest;
}

// Returns Busy if any device's heartbeat differs between `before` and `now`,
// and another error if too few devices answered both times.
Status CheckSilent(const Answers& before, const Answers& now,
                   const Quorum& quorum, const ClaimPoll& poll) {
  size_t compared = 0;
  for (const auto& [device, bytes] : now) {
    const auto earlier = before.find(device);
    if (earlier == before.end()) continue;
    if (quorum.Counts(device)) ++compared;
    if (earlier->second.heartbeat == bytes.heartbeat) continue;
    const std::optional<Claim> holder = Claim::Decode(bytes.heartbeat);
    return Status::Busy(
        "the array is in use by " + (holder ? holder->name : "another host"),
        "stop it there first; if that host dies, the array can be taken over "
        "here");
  }
  return compared >= quorum.needed ? Status::OK() : TooFew(poll);
}

// The claims on the devices, once it is certain that no host holds them.
struct Vacancy {
  Answers answers;
  std::optional<Claim> latest;
  // Whether the last holder had this host directory, and its writes have ended.
  bool was_ours = false;
};

// Reads the claims, and makes sure that their holder has gone. Unless the
// claims prove that, it watches for a new heartbeat for two lease periods.
Status AwaitVacancy(const Quorum& quorum, uint64_t host,
                    const ArrayOptions& options, ClaimPoll& poll,
                    Vacancy* vacancy) {
  const milliseconds timeout = kTimeoutsToFail * *options.io_timeout;
  vacancy->answers = poll.Run(quorum, ReadBoth, timeout, kGrace);
  if (!ClaimPoll::IsMet(quorum, vacancy->answers)) return TooFew(poll);
  const std::optional<Claim>& latest = vacancy->latest =
      Latest(vacancy->answers);
  if (!latest) return Status::OK();
  // A drive can be opened only once the I/O of a killed process has ended. A
  // file with a heartbeat has given up the lock that would ensure that.
  vacancy->was_ours =
      host != 0 && latest->host == host &&
      (latest->released || std::ranges::all_of(quorum.devices, IsDrive));
  if (latest->released || vacancy->was_ours) return Status::OK();

  const milliseconds pause =
      std::min(latest->lease / (2 * kBeatsPerLease), milliseconds(500));
  for (const Deadline end = Clock::now() + 2 * latest->lease;;) {
    std::this_thread::sleep_for(pause);
    const bool last = Clock::now() >= end;
    KVRAID_RETURN_IF_ERROR(
        CheckSilent(vacancy->answers,
                    poll.Run(quorum, ReadBoth, timeout, kGrace), quorum, poll));
    if (last) return Status::OK();
  }
}

// Whether this host has to take a lease.
bool IsWanted(const Quorum& quorum, const ArrayOptions& options,
              const std::optional<Claim>& latest) {
  // A holder that only seems dead must find out that it has been replaced.
  if (latest && !latest->released) return true;
  if (options.multihost != ArrayOptions::Choice::kAuto)
    return options.multihost == ArrayOptions::Choice::kYes;
  return latest || std::ranges::any_of(quorum.devices, IsDrive);
}

bool KeepsClaims(const Quorum& quorum) {
  return std::ranges::any_of(quorum.devices, &Device::KeepsClaims);
}

}  // namespace

Status CheckNotHeld(const Quorum& quorum, const std::string& directory,
                    const ArrayOptions& options) {
  if (!KeepsClaims(quorum)) return Status::OK();
  ClaimPoll poll;
  Vacancy vacancy;
  return AwaitVacancy(quorum, HostOf(directory), options, poll, &vacancy);
}

Status Lease::Acquire(const Quorum& quorum, const std::string& directory,
                      const ArrayOptions& options,
                      std::unique_ptr<Lease>* lease, bool* outdated) {
  *outdated = false;
  if (!KeepsClaims(quorum)) return Status::OK();
  std::unique_ptr<Lease> taken(
      new Lease({.token = RandomId(),
                 .lease = options.multihost_lease,
                 .host = HostOf(directory),
                 .name = HolderName(directory)},
                kTimeoutsToFail * *options.io_timeout));
  Vacancy vacancy;
  KVRAID_RETURN_IF_ERROR(AwaitVacancy(quorum, taken->claim_.host, options,
                                      taken->poll_, &vacancy));
  const std::optional<Claim>& latest = vacancy.latest;
  *outdated = latest && !vacancy.was_ours &&
              (!latest->released ||
               std::ranges::any_of(vacancy.answers, [](const auto& answer) {
                 return answer.first->OwnerAtOpen() != answer.second.owner;
               }));
  if (!IsWanted(quorum, options, latest)) return Status::OK();

  taken->claim_.term = latest ? latest->term + 1 : 1;
  const auto take_over = [owner = taken->claim_.Encode()](Device& device,
                                                          ClaimBytes* found) {
    KVRAID_RETURN_IF_ERROR(device.WriteClaim(ClaimArea::kOwner, owner));
    return device.ReadClaim(ClaimArea::kHeartbeat, &found->heartbeat);
  };
  const Answers after =
      taken->poll_.Run(quorum, take_over, taken->timeout_, kGrace);
  KVRAID_RETURN_IF_ERROR(
      CheckSilent(vacancy.answers, after, quorum, taken->poll_));
  KVRAID_RETURN_IF_ERROR(taken->Renew(quorum));
  *lease = std::move(taken);
  return Status::OK();
}

Lease::~Lease() {
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    stop_asked_.Signal();
  }
  if (thread_.joinable()) thread_.join();
  // Only a holder may write the owner area, so check that the lease still
  // stands.
  const bool holds = quorum_ && !lost_ && Renew(quorum_()).ok();
  fence_->Shut();
  if (!holds) return;
  claim_.released = true;
  poll_.Run(
      quorum_(),
      [owner = claim_.Encode()](Device& device, ClaimBytes* /*found*/) {
        return device.WriteClaim(ClaimArea::kOwner, owner);
      },
      claim_.lease, kGrace);
}

Status Lease::Keep(std::function<Quorum()> quorum,
                   std::function<void(const Status&)> on_loss) {
  claimed_.clear();  // The devices may have been opened again.
  KVRAID_RETURN_IF_ERROR(Renew(quorum()));
  quorum_ = std::move(quorum);
  thread_ = StartThread(
      "kvraid-lease", [this, on_loss = std::move(on_loss)] { Work(on_loss); });
  return Status::OK();
}

Status Lease::Renew(const Quorum& quorum) {
  ++claim_.beat;
  std::erase_if(claimed_, [&](const Device* device) {
    return std::ranges::count(quorum.devices, device,
                              &std::shared_ptr<Device>::get) == 0;
  });
  const auto beat = [claim = claim_, claimed = claimed_, fence = fence_](
                        Device& device, ClaimBytes* found) {
    // Since the lease lapsed, the device may have been put to another use.
    if (!fence->IsOpen() && claimed.contains(&device)) {
      KVRAID_RETURN_IF_ERROR(ReadBoth(device, found));
      if (!Mentions(*found, claim.token)) return Status::OK();
    }
    found->heartbeat = claim.Encode();
    KVRAID_RETURN_IF_ERROR(
        device.WriteClaim(ClaimArea::kHeartbeat, found->heartbeat));
    return device.ReadClaim(ClaimArea::kOwner, &found->owner);
  };
  const WriteFence::Time start = WriteFence::Now();
  const Answers answers = poll_.Run(
      quorum, beat, timeout_, std::min(kGrace, claim_.lease / kBeatsPerLease));
  // The owner matters only if the fence is closed. While the lease lasts,
  // another owner can only be a host that then saw our heartbeat, and gave up.
  if (!fence_->IsOpen()) {
    for (const auto& [device, bytes] : answers) {
      const std::optional<Claim> owner = Claim::Decode(bytes.owner);
      if (owner && owner->token != claim_.token && owner->term >= claim_.term)
        return Status::Busy("the array has been taken over by " + owner->name);
    }
  }
  for (const auto& [device, bytes] : answers) {
    if (Mentions(bytes, claim_.token)) {
      claimed_.insert(device);
    } else if (device->KeepsClaims()) {
      return Status::Busy(
          "a device was erased or formatted while the lease had lapsed");
    }
  }
  if (!ClaimPoll::IsMet(quorum, answers)) return TooFew(poll_);
  fence_->OpenUntil(start + claim_.lease);
  return Status::OK();
}

void Lease::Work(const std::function<void(const Status&)>& on_loss) {
  for (int failures = 0;;) {
    {
      MutexLock lock(mutex_);
      if (!stopping_)
        stop_asked_.Wait(mutex_, Clock::now() + claim_.lease / kBeatsPerLease);
      if (stopping_) return;
    }
    const Status status = Renew(quorum_());
    failures = status.ok() ? 0 : failures + 1;
    // A takeover ends the lease at once. Other failures do so only after two
    // periods of attempts in a row, and once the fence has closed.
    if (!status.IsBusy() && (failures < 2 * kBeatsPerLease || fence_->IsOpen()))
      continue;
    lost_ = true;
    on_loss(Status::IOError(
        MessageOf(status),
        "nothing more is written from here until it is opened again"));
    return fence_->Shut();
  }
}

}  // namespace kvraid
