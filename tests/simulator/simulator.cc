#include "tests/simulator/simulator.h"

#include <poll.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <filesystem>
#include <fstream>
#include <iostream>

#include "devices/base/file_descriptor.h"
#include "kvraid/log/staging.h"

namespace kvraid::testing {
namespace {

using Purpose = LifePlan::Purpose;

// Only so that a hang ends: on a sound build a step takes milliseconds.
constexpr std::chrono::minutes kPatience{3};

Scenario ChooseScenario(uint64_t seed, Random& random) {
  const ArraySetup setups[] = {
      {"Block", DriveKind::kBlock},
      {"BlockWithSpare", DriveKind::kBlock, {2, 2}, "", 1, 1},
      {"KeyValue", DriveKind::kKeyValue},
      {"BlockMirror", DriveKind::kBlock, {1, 1}},
      {"NvmeWith2MiB", DriveKind::kNvmeLarge},
      {"BlockWide", DriveKind::kBlock, {3, 2}, "", 2},
      {"KeyValueWithSpare", DriveKind::kKeyValue, {2, 1}, "", 0, 1},
      {"ThreeMirrors", DriveKind::kMemory, {1, 2}},
      {"NvmeWith4KiB", DriveKind::kNvmeSmall, {2, 2}},
  };
  Scenario scenario{.setup = setups[seed % std::size(setups)]};
  using Logging = Scenario::Logging;
  using Age = Scenario::Age;
  scenario.logging =
      std::array{Logging::kWal, Logging::kNoWal, Logging::kWal,
                 Logging::kManualWalFlush, Logging::kWal}[seed % 5];
  scenario.age =
      std::array{Age::kYoung, Age::kAged, Age::kYoung, Age::kFull}[seed % 4];

  // A prepared transaction is logged, so it cannot go among writes that are
  // not.
  using Transactions = Scenario::Transactions;
  if (seed % 7 == 3) scenario.transactions = Transactions::kOptimistic;
  if (seed % 7 % 3 == 1 && scenario.logging != Logging::kNoWal)
    scenario.transactions = Transactions::kPessimistic;

  scenario.setup.drive_size = 36 << 20;

  std::string& settings = scenario.setup.settings;
  // A busy machine must not pass for a slow drive.
  settings = "io_timeout = 60s\ncommit_interval = " +
             std::to_string(random.OneIn(2) ? 2 : 500);
  // A young array's collector would have nothing to do otherwise.
  if (scenario.age == Age::kYoung) settings += "\ngc_threshold = 0";
  if (scenario.age == Age::kAged && random.OneIn(2))
    settings += "\ngc_threshold = 60";
  if (scenario.age == Age::kYoung && random.OneIn(2))
    settings += "\nchunk_size = 4K";
  if (random.OneIn(2)) settings += "\nstaging_size = 1M";
  if (random.OneIn(2)) settings += "\nfile_cache = 0";
  if (random.OneIn(4)) settings += "\nmapping = memory";
  if (seed % 2 == 1) settings += "\ndiscard = yes";
  return scenario;
}

std::string Describe(const Scenario& scenario) {
  return scenario.setup.name + ", logging " +
         std::to_string(static_cast<int>(scenario.logging)) + ", age " +
         std::to_string(static_cast<int>(scenario.age)) + ", transactions " +
         std::to_string(static_cast<int>(scenario.transactions)) + ", with\n" +
         scenario.setup.settings;
}

std::string Letters(DriveSet drives) {
  std::string letters;
  for (size_t i = 0; i < drives.size(); ++i) {
    if (drives[i]) letters += static_cast<char>('a' + i);
  }
  return "[" + letters + "]";
}

}  // namespace

Simulator::Simulator(uint64_t seed, Tally& tally)
    : random_(seed),
      scenario_(ChooseScenario(seed, random_)),
      tally_(tally),
      drives_(scenario_.setup, host_.path(),
              scenario_.setup.geometry.width() + scenario_.setup.extra_slots +
                  scenario_.setup.spares + 3,
              tally),
      world_{scenario_, host_, drives_, *notes_, tally},
      story_(Describe(scenario_)) {}

Status Simulator::Run(int lives) {
  Status status = RunLife({.purpose = Purpose::kCreate, .steps = 50});
  if (status.ok()) status = RunDrills();
  for (int life = 0; life < lives && status.ok(); ++life) {
    DisturbMachine();
    // With too much wrong, little more would happen.
    const bool stuck = !IsWithinParity({}) && !notes_->opened;
    if ((unsound_.any() || replacing_) && random_.OneIn(stuck ? 2 : 6)) {
      status = Heal();
    } else {
      status = RunLife(PlanWork());
    }
  }
  if (status.ok()) status = Heal();
  if (status.ok()) return status;
  return Status::Aborted(story_ + "\nwhile " + notes_->doing.data() + ": " +
                         MessageOf(status));
}

LifePlan Simulator::PlanWork() {
  LifePlan plan{.steps = static_cast<int>(
                    random_.Between(1, random_.OneIn(3) ? 250 : 60))};
  plan.closes_array = random_.OneIn(2);
  plan.rebuilds = random_.OneIn(4);
  plan.gives_up_torn_commit = random_.OneIn(2);
  // Assembling is the operator's work, and is left in peace.
  if (host_lost_) return plan;
  constexpr LifePlan::Ending kEndings[] = {
      LifePlan::Ending::kKill, LifePlan::Ending::kKill,
      LifePlan::Ending::kClose, LifePlan::Ending::kClose,
      LifePlan::Ending::kExit};
  plan.ending = kEndings[random_.Below(std::size(kEndings))];
  if (const uint64_t kind = random_.Below(8); kind < 4) {
    plan.faults.kill_after = random_.Between(1, 60 << (2 * kind));
  } else if (kind == 4) {
    plan.kill_at = std::chrono::microseconds(random_.Between(1, 200'000));
  }
  if (random_.OneIn(2)) AddAbsences(&plan);
  if (random_.OneIn(3)) AddErrors(&plan);
  if (!replacing_ && random_.OneIn(3)) AddDriveChange(&plan);
  return plan;
}

void Simulator::AddDriveChange(LifePlan* plan) {
  const DriveSet members(notes_->members);
  int blank = 0;
  while (members[blank = random_.Below(drives_.count())]) {
  }
  const int drive = PickMember();
  const auto& setup = scenario_.setup;
  if (random_.OneIn(2)) {
    if (!plan->faults.errors.empty() ||
        !IsWithinParity(DriveSet(plan->faults.absent).set(drive)))
      return;
    plan->drive_to_replace = drive;
    plan->blank_drive = blank;
  } else if (std::cmp_less(members.count() + 1, drives_.count()) &&
             (std::cmp_less_equal(members.count(),
                                  setup.geometry.width() + setup.spares) ||
              random_.OneIn(2))) {
    plan->blank_drive = blank;
  } else {
    plan->drive_to_remove = drive;
  }
}

void Simulator::AddAbsences(LifePlan* plan) {
  const int parity = scenario_.setup.geometry.parity;
  DriveSet& absent = plan->faults.absent;
  if (random_.OneIn(3))
    absent = unsound_ & DriveSet(notes_->members);  // They are still away.
  // As many as parity, beside any that have rotted, is where it is decided
  // whether unreadable is taken for gone.
  const size_t wanted = random_.OneIn(8)   ? parity + 1
                        : random_.OneIn(3) ? 1
                                           : parity;
  while (absent.count() < wanted) absent.set(PickMember());
}

void Simulator::AddErrors(LifePlan* plan) {
  const int parity = scenario_.setup.geometry.parity;
  // Drives on one thin pool or one cable fail together.
  const int64_t after = random_.Below(10 << (2 * random_.Below(4)));
  for (uint64_t count = random_.OneIn(2) ? 1 : random_.Between(1, parity + 2);
       count > 0; --count) {
    plan->faults.errors.push_back(
        {.drive = PickMember(),
         .access = static_cast<Access>(random_.Below(3)),
         .errno_index = random_.Below(kErrnos.size()),
         .after = after,
         .count = random_.OneIn(2)
                      ? INT32_MAX
                      : static_cast<int64_t>(random_.Between(1, 20))});
  }
}

Status Simulator::RunLife(LifePlan plan) {
  plan.seed = random_.Next();
  plan.unsound = unsound_;
  plan.rotted = rotted_;
  plan.may_be_torn = may_be_torn_;
  plan.rebooted = std::exchange(rebooted_, false);
  plan.host_lost = std::exchange(host_lost_, false);
  notes_->opened = notes_->closed = false;
  notes_->replaced = 0;
  notes_->reshaped = false;
  const DriveSet were_in_sync = ListedInSync();
  std::fflush(nullptr);
  const pid_t child = fork();
  if (child == 0) Live(world_, plan);
  if (child < 0) return ErrnoStatus("fork", errno);
  bool killed = false;
  const Status awaited = Await(child, plan, &killed);

  const bool changed = drives_.changed();
  drives_.Redo();
  Narrate(
      std::string(plan.purpose == Purpose::kHeal ? "healed" : "ran") +
      " with " + Letters(plan.faults.absent) + " away and " +
      Letters(drives_.erred()) + " failing, replacing " +
      Letters(DriveSet(notes_->replaced)) +
      (!notes_->reshaped ? ""
       : plan.drive_to_remove < 0
           ? ", adding " + Letters(DriveSet().set(plan.blank_drive))
           : ", removing " + Letters(DriveSet().set(plan.drive_to_remove))) +
      (killed ? "; killed while " : "; ended after ") + notes_->doing.data());
  if (notes_->failure[0] != '\0')
    return Status::Aborted(notes_->failure.data());
  KVRAID_RETURN_IF_ERROR(awaited);

  if (killed)
    tally_.Count(plan.kill_at.count() > 0 || plan.faults.kill_after == 0
                     ? Event::kTimedKill
                     : Event::kKill);
  if (killed && !notes_->opened) tally_.Count(Event::kKillInRecovery);
  if (killed && notes_->reshaped) tally_.Count(Event::kKillWhileMoving);
  if (plan.faults.absent.any()) tally_.Count(Event::kAbsence);
  if (changed) unsound_ |= plan.faults.absent | drives_.erred();
  // The host leaves a drive behind before any write is tried, as it cannot know
  // afterwards whether one that failed or was cut short has landed.
  unsound_ |=
      were_in_sync & ~ListedInSync() & (plan.faults.absent | drives_.erred());
  unsound_ |= DriveSet(notes_->replaced);
  replacing_ |= notes_->replaced != 0 || notes_->reshaped;
  may_be_torn_ = !notes_->closed;
  return Status::OK();
}

DriveSet Simulator::ListedInSync() const {
  const std::string list = ReadFile(world_.array_path() + "/kvraid.in-sync");
  DriveSet listed;
  for (int drive = 0; drive < drives_.count(); ++drive)
    listed[drive] = list.find(drives_.PathOf(drive)) != std::string::npos;
  return listed;
}

Status Simulator::Await(pid_t child, const LifePlan& plan, bool* killed) {
  const FileDescriptor handle(
      static_cast<int>(syscall(SYS_pidfd_open, child, 0)));
  const auto ends_within = [&handle](std::chrono::microseconds time) {
    pollfd ending{handle.get(), POLLIN, 0};
    const timespec limit{time.count() / 1'000'000,
                         time.count() % 1'000'000 * 1000};
    return ppoll(&ending, 1, &limit, nullptr) != 0;
  };
  bool hung = false;
  if (plan.kill_at.count() > 0) {
    if (!ends_within(plan.kill_at)) kill(child, SIGKILL);
  } else {
    for (uint64_t steps = notes_->steps; !hung && !ends_within(kPatience);) {
      hung = std::exchange(steps, notes_->steps) == notes_->steps;
    }
    if (hung) kill(child, SIGKILL);
  }
  int outcome = 0;
  waitpid(child, &outcome, 0);
  *killed = WIFSIGNALED(outcome) && WTERMSIG(outcome) == SIGKILL;
  if (hung) return Status::Aborted("it hangs");
  return *killed || outcome == 0
             ? Status::OK()
             : Status::Aborted("it crashed, with wait status " +
                               std::to_string(outcome));
}

Status Simulator::Heal() {
  drives_.ClearBadSectors();
  KVRAID_RETURN_IF_ERROR(RunLife({.purpose = Purpose::kHeal, .steps = 10}));
  if (!notes_->closed && IsWithinParity({}))
    return Status::Aborted("it did not close");
  unsound_.reset();
  enlarged_.reset();
  rotted_ = replacing_ = false;
  for (int drive = 0; drive < drives_.count(); ++drive) {
    if (!DriveSet(notes_->members)[drive]) drives_.Renew(drive);
  }
  return Status::OK();
}

void Simulator::DisturbMachine() {
  const uint64_t kind = random_.Below(10);
  if (kind < 5) {
    CutPower();
  } else if (kind < 7) {
    Narrate("reboot");
    tally_.Count(Event::kReboot);
    Reboot(/*torn=*/false);
  }
  if (random_.OneIn(unsound_.none() ? 2 : 6)) DamageDrive();
  if (random_.OneIn(12)) EnlargeDrive();
}

void Simulator::EnlargeDrive() {
  // Until it has grown, only its first block says what it is. So it is not both
  // enlarged and damaged.
  const int drive = PickMember();
  if (unsound_[drive] || !drives_.Enlarge(drive)) return;
  enlarged_.set(drive);
  Narrate("enlarged " + Letters(DriveSet().set(drive)));
  tally_.Count(Event::kEnlarged);
}

void Simulator::CutPower() {
  History& history = notes_->history;
  tally_.Count(notes_->opened && history.promised == history.length &&
                       notes_->closed
                   ? Event::kPowerCutAfterClose
                   : Event::kPowerCut);
  history.logged = history.promised.load();
  drives_.LoseCaches(random_);
  const uint64_t kind = random_.Below(8);
  // Only the host knows of a mirror's stale half, and of former devices.
  const Geometry& geometry = scenario_.setup.geometry;
  const bool host_matters =
      geometry.parity >= geometry.data || scenario_.setup.spares > 0;
  if (kind == 0 && !replacing_ &&
      (unsound_.none() || (!host_matters && IsWithinParity({})))) {
    Narrate("power cut, and the host directory is lost");
    tally_.Count(Event::kHostLost);
    std::filesystem::remove_all(world_.array_path());
    host_lost_ = true;
  } else if (kind < 5) {
    LoseStaging();
  } else {
    Narrate("power cut, and staging is torn");
    Reboot(/*torn=*/true);
  }
}

void Simulator::LoseStaging() {
  Narrate("power cut, and staging is lost");
  std::filesystem::remove(world_.array_path() + "/kvraid.staging");
}

void Simulator::Reboot(bool torn) {
  rebooted_ = true;
  const std::string path = world_.array_path() + "/kvraid.staging";
  std::string header(256, '\0');
  std::ifstream(path).read(header.data(), std::ssize(header));
  const size_t boot_id =
      header.find(ReadFile("/proc/sys/kernel/random/boot_id"));
  if (boot_id != std::string::npos) PatchFile(path, boot_id, "another");
  std::error_code absent;
  const uint64_t size = std::filesystem::file_size(path, absent);
  if (absent || !torn) return;
  constexpr uint64_t kPage = 4096;
  const uint64_t one_in = 2 << random_.Below(6);
  for (uint64_t offset = Staging::kRingOffset; offset < size; offset += kPage) {
    if (random_.OneIn(one_in))
      PatchFile(
          path, offset,
          random_.OneIn(2) ? random_.Bytes(kPage) : std::string(kPage, '\0'));
  }
}

void Simulator::DamageDrive() {
  const int drive = PickMember();
  if (host_lost_ || enlarged_[drive] || !IsWithinParity(DriveSet().set(drive)))
    return;
  // A last commit whose blocks are ruined leaves no trace on that drive.
  const bool ruin = notes_->closed && !unsound_[drive] && random_.OneIn(2);
  unsound_.set(drive);
  rotted_ = true;
  if (random_.OneIn(4)) {
    Narrate("bad sectors on " + Letters(DriveSet().set(drive)));
    tally_.Count(Event::kBadSectors);
    drives_.AddBadSectors(drive, random_);
  } else {
    Narrate("rot on " + Letters(DriveSet().set(drive)));
    tally_.Count(Event::kRot);
    drives_.Rot(drive, ruin, random_);
  }
}

int Simulator::PickMember() {
  for (;;) {
    const int drive = random_.Below(drives_.count());
    if (DriveSet(notes_->members)[drive]) return drive;
  }
}

bool Simulator::IsWithinParity(DriveSet more) const {
  return std::cmp_less_equal((unsound_ | more).count(),
                             scenario_.setup.geometry.parity);
}

}  // namespace kvraid::testing
