#include "tests/simulator/life.h"

#include <unistd.h>

#include <csignal>
#include <thread>

#include "kvraid/members/discard.h"
#include "kvraid/setup/create.h"
#include "mapping/directory/database_directory.h"
#include "plugin/env/process.h"
#include "tests/simulator/application.h"

namespace kvraid::testing {
namespace {

using Purpose = LifePlan::Purpose;

bool Says(const Status& status, std::string_view part) {
  return status.ToString().find(part) != std::string::npos;
}

class Life {
 public:
  Life(const World& world, const LifePlan& plan)
      : world_(world),
        plan_(plan),
        random_(plan.seed),
        source_(world.drives.Source()),
        application_(world, random_.Next()) {}

  // Returns only what is wrong, and no failure that the faults account for.
  Status Run() {
    if (plan_.purpose == Purpose::kCreate) KVRAID_RETURN_IF_ERROR(Create());
    if (plan_.host_lost) KVRAID_RETURN_IF_ERROR(Assemble(nullptr));
    if (const Status status = OpenArray(); !status.ok())
      return JudgeRefusal(status);
    if (plan_.purpose == Purpose::kHeal) KVRAID_RETURN_IF_ERROR(Heal());
    Status status = plan_.rebuilds ? Rebuild() : Status::OK();
    if (status.ok()) {
      if (status = application_.Open(); !status.ok())
        return JudgeRefusal(status);
      world_.notes.opened = true;
      if (plan_.kill_in_commit) world_.drives.KillInCommit();
      status = Work();
    }

    KVRAID_RETURN_IF_ERROR(Judge(status));
    return End();
  }

  std::string Events() const {
    size_t seen = 0;
    std::string text;
    if (!mount_) return text;
    for (const std::string& event :
         mount_->array().membership().events().Since(&seen))
      text += "\n  " + event;
    return text;
  }

 private:
  Status Create() {
    const ArraySetup& setup = world_.scenario.setup;
    ArrayPlan plan{.geometry = setup.geometry, .settings = setup.settings};
    const int slots = setup.geometry.width() + setup.extra_slots;
    for (int drive = 0; drive < slots + setup.spares; ++drive) {
      (drive < slots ? plan.devices : plan.spares)
          .push_back(world_.drives.PathOf(drive));
    }
    return CreateArray(world_.array_path(), plan, source_);
  }

  Status Assemble(Losses* losses) {
    world_.Begin("assembling");
    std::vector<std::string> paths;
    for (int drive = 0; drive < world_.drives.count(); ++drive) {
      if (DriveSet(world_.notes.members)[drive])
        paths.push_back(world_.drives.PathOf(drive));
    }
    KVRAID_RETURN_IF_ERROR(
        AssembleArray(world_.array_path(), paths, source_, losses));
    WriteFile(world_.array_path() + "/kvraid.options",
              world_.scenario.setup.settings);
    return Status::OK();
  }

  Status OpenArray() {
    world_.Begin("opening the array");
    Status status = Mounts().Open(world_.array_path(), source_, &mount_);
    if (IsInDoubt(status) && !plan_.rotted && plan_.faults.errors.empty() &&
        plan_.gives_up_torn_commit) {
      // Nothing has rotted, so it was torn, and no promise rests on it.
      Losses losses;
      KVRAID_RETURN_IF_ERROR(
          Array::AcceptLosses(world_.array_path(), source_, &losses));
      if (losses.empty())
        return Status::Aborted("it did not say what it gave up");
      world_.tally.Count(Event::kTornCommitGivenUp);
      status = Mounts().Open(world_.array_path(), source_, &mount_);
    }
    KVRAID_RETURN_IF_ERROR(status);
    if (mount_->array().Report().state == ArrayReport::State::kDegraded)
      world_.tally.Count(Event::kDegradedOpen);
    Observe();
    return status;
  }

  bool IsInDoubt(const Status& status) const {
    return plan_.may_be_torn && Says(status, "gives up the last commit") &&
           (plan_.faults.absent | plan_.unsound | world_.drives.erred()).any();
  }

  bool IsBeyondParity() const {
    const DriveSet bad = plan_.unsound | plan_.faults.absent |
                         world_.drives.erred() |
                         DriveSet(world_.notes.replaced);
    return std::cmp_greater(bad.count(), world_.scenario.setup.geometry.parity);
  }

  // Beyond parity the collector cannot read all that it would need to.
  static bool IsWrong(const Status& status) {
    return status.IsAborted() && !Says(status, kGarbageKept);
  }

  // Within parity nothing may fail. Beyond it anything may, but with an error.
  Status Judge(const Status& status) {
    Observe();

    if (status.ok() || IsWrong(status) || !IsBeyondParity()) return status;
    world_.tally.Count(Event::kBeyondParity);
    if (Says(status, "until devices are back"))
      world_.tally.Count(Event::kReadRefused);
    return Status::OK();
  }

  Status JudgeRefusal(const Status& status) {
    if (!IsBeyondParity() && !IsInDoubt(status)) return status;
    Observe();
    world_.tally.Count(Event::kBeyondParity);
    for (const auto& [part, event] :
         {std::pair{"the array has failed", Event::kArrayRefused},
          {"are out of date", Event::kStaleHalfRefused},
          {"journal cannot be read", Event::kJournalRefused},
          {".log: group", Event::kLogRefused},
          {"MANIFEST-", Event::kLogRefused}}) {
      if (Says(status, part)) world_.tally.Count(event);
    }
    if (world_.drives.erred().any()) return Status::OK();
    if (!Says(status, "/drive-"))
      return Status::Aborted("the refusal names no device", status.ToString());
    if (!mount_ && world_.drives.changed())
      return Status::Aborted("a refused open wrote to the drives");
    return Status::OK();
  }

  Status Rebuild() {
    world_.Begin("rebuilding");
    RepairReport report;
    return mount_->array().maintenance().Rebuild(IgnoreProgress, &report);
  }

  Status Heal() {
    KVRAID_RETURN_IF_ERROR(Rebuild());
    KVRAID_RETURN_IF_ERROR(FinishReshaping());
    world_.Begin("scrubbing");
    RepairReport scrubbed;
    KVRAID_RETURN_IF_ERROR(
        mount_->array().maintenance().Scrub(IgnoreProgress, &scrubbed));
    Observe();
    if (mount_->array().Report().state != ArrayReport::State::kHealthy) {
      return Status::Aborted(
          "the array is not healthy though every drive is back");
    }
    world_.tally.Count(Event::kHeal);
    return Status::OK();
  }

  // A drive that cannot be drained for want of room is made to stay.
  Status FinishReshaping() {
    world_.Begin("rebalancing");
    Maintenance& maintenance = mount_->array().maintenance();
    KVRAID_RETURN_IF_ERROR(maintenance.Rebalance(IgnoreProgress));
    for (const MemberReport& member : mount_->array().membership().Report()) {
      if (member.intent != MemberIntent::kLeave) continue;
      Status status = maintenance.AwaitRemoval(member.id, IgnoreProgress);
      if (Says(status, "has no room on the others") &&
          world_.scenario.age != Scenario::Age::kYoung)
        status = maintenance.Add({{member.path}});
      KVRAID_RETURN_IF_ERROR(status);
    }
    return Status::OK();
  }

  Status Work() {
    KVRAID_RETURN_IF_ERROR(application_.Recover());
    if (plan_.purpose == Purpose::kCreate)
      KVRAID_RETURN_IF_ERROR(application_.Age());
    const int operators_step = random_.Below(plan_.steps + 1);
    for (int step = 0; step < plan_.steps; ++step) {
      if (step == operators_step) KVRAID_RETURN_IF_ERROR(Operate());
      KVRAID_RETURN_IF_ERROR(random_.OneIn(60) ? Collect()
                                               : application_.Step());
      Observe();
    }
    return Status::OK();
  }

  Status Operate() {
    if (plan_.drive_to_replace >= 0) return Replace();
    if (plan_.drive_to_remove >= 0 || plan_.blank_drive >= 0) return Reshape();
    if (plan_.faults.absent.none() || random_.OneIn(2)) return Status::OK();
    world_.drives.BringBack();
    world_.tally.Count(Event::kReturn);
    return Rebuild();
  }

  Status Replace() {
    world_.Begin("replacing a drive");
    world_.notes.replaced = uint64_t{1} << plan_.drive_to_replace;
    RepairReport report;
    const Status status = mount_->array().maintenance().Replace(
        world_.drives.PathOf(plan_.drive_to_replace),
        world_.drives.PathOf(plan_.blank_drive), {}, IgnoreProgress, &report);
    if (status.ok()) world_.tally.Count(Event::kReplace);
    // A spare may have been quicker.
    return Says(status, "is not a device of the array") ||
                   Says(status, "too small")
               ? Status::OK()
               : status;
  }

  Status Reshape() {
    const bool adding = plan_.drive_to_remove < 0;
    world_.Begin(adding ? "adding a drive" : "removing a drive");
    world_.notes.reshaped = true;
    Maintenance& maintenance = mount_->array().maintenance();
    Status status =
        adding ? maintenance.Add(
                     {.devices = {world_.drives.PathOf(plan_.blank_drive)},
                      .spare = random_.OneIn(5)})
               : maintenance.BeginRemoval(
                     world_.drives.PathOf(plan_.drive_to_remove));
    // Otherwise it goes on beside the application.
    if (status.ok() && random_.OneIn(2))
      status = maintenance.Rebalance(IgnoreProgress);
    const bool refused = Says(status, "is not a device of the array") ||
                         Says(status, "cannot be removed");
    return refused ? Status::OK() : status;
  }

  Status Collect() {
    world_.Begin("collecting");
    PathInfo values;
    KVRAID_RETURN_IF_ERROR(
        mount_->volume().Stat(ChildOf("db", kValuesName), &values));
    return application_.Collect([&] {
      Status status =
          mount_->collector().CollectNow(values.store, IgnoreProgress);
      DiscardFreeSpace(mount_->array().membership(), /*everything=*/false);
      return status;
    });
  }

  void Observe() {
    if (!mount_) return;
    Membership& membership = mount_->array().membership();
    for (const std::string& event : membership.events().Since(&events_seen_)) {
      world_.tally.CountArrayEvent(event);
      if (event.find("found in staging") == std::string::npos) continue;
      world_.tally.Count(plan_.rebooted ? Event::kStagingAfterBoot
                                        : Event::kStagingAfterKill);
    }
    const CollectorCounters before =
        std::exchange(collected_, mount_->collector().counters());
    if (collected_.moved_bytes > before.moved_bytes)
      world_.tally.Count(Event::kMoved);
    if (collected_.released_bytes > before.released_bytes)
      world_.tally.Count(Event::kReleased);
    if (plan_.purpose == Purpose::kWork) return;
    DriveSet members;
    for (const MemberReport& member : membership.Report()) {
      if (!member.vacant()) members.set(world_.drives.NumberOf(member.path));
    }
    world_.notes.members = members.to_ulong();
  }

  Status End() {
    if (plan_.ending == LifePlan::Ending::kKill) raise(SIGKILL);
    if (plan_.ending == LifePlan::Ending::kExit) {
      world_.Begin("exiting");
      world_.tally.Count(Event::kExit);
      std::exit(0);
    }
    if (application_.db() != nullptr) {
      const bool trusted = plan_.faults.errors.empty() && !IsBeyondParity();
      KVRAID_RETURN_IF_ERROR(Judge(application_.Close(trusted)));
    }
    // Close() must have kept its promise without the array's own.
    if (!plan_.closes_array) return Status::OK();
    world_.Begin("closing the array");
    Mounts().StopLingering(*mount_);
    while (mount_.use_count() > 1) std::this_thread::yield();
    mount_.reset();
    world_.notes.closed = !IsBeyondParity();
    return Status::OK();
  }

  const World& world_;
  const LifePlan& plan_;
  Random random_;
  const DeviceSource source_;
  std::shared_ptr<Mount> mount_;
  Application application_;
  size_t events_seen_ = 0;
  CollectorCounters collected_;
};

}  // namespace

void Live(const World& world, const LifePlan& plan) {
  world.drives.Arm(plan.faults);
  // It is never destroyed: whatever is still open stays so to the end.
  Life life(world, plan);
  Status status = life.Run();
  if (status.ok() && ::testing::Test::HasFailure())
    status = Status::Aborted("a simulated drive was misused");
  if (!status.ok()) {
    (status.ToString() + life.Events())
        .copy(world.notes.failure.data(), world.notes.failure.size() - 1);
  }
  _exit(0);
}

}  // namespace kvraid::testing
