#include "tests/simulator/simulator.h"

namespace kvraid::testing {

Status Simulator::RunDrills() {
  if (scenario_.setup.geometry.width() == 2) return DrillFailedLabel();
  // Only these drives show which write is which, and can tear one.
  if (scenario_.setup.drives != DriveKind::kKeyValue) return Status::OK();
  // The spare is there to step in only once.
  if (scenario_.setup.spares > 0) return DrillUnreadable(/*files=*/false);
  KVRAID_RETURN_IF_ERROR(DrillTornCommit());
  KVRAID_RETURN_IF_ERROR(DrillShortCommit());
  KVRAID_RETURN_IF_ERROR(DrillUnreadable(/*files=*/true));
  return DrillUnreadable(/*files=*/false);
}

// A commit is torn on the one drive that it reached, and the drives that were
// to have its parity are away. It comes first, while each drive is in the slot
// of its number.
Status Simulator::DrillTornCommit() {
  KVRAID_RETURN_IF_ERROR(CutPowerInCommit());
  if (notes_->closed) return Status::OK();  // It made no such commit.
  Narrate("the last write is torn");
  const int torn = drives_.TearLastWrite(random_);
  const Geometry& geometry = scenario_.setup.geometry;
  LifePlan plan{.steps = 20};
  for (int position = geometry.data; position < geometry.width(); ++position)
    plan.faults.absent.set((torn + position) % geometry.width());
  KVRAID_RETURN_IF_ERROR(RunLife(plan));
  plan.gives_up_torn_commit = true;
  KVRAID_RETURN_IF_ERROR(RunLife(plan));
  return Heal();
}

Status Simulator::DrillShortCommit() {
  KVRAID_RETURN_IF_ERROR(CutPowerInCommit());
  return RunLife({.steps = 60});
}

// One drive rots while as many others as there is parity are away. If there is
// a spare, it takes the place of a drive that is still needed.
Status Simulator::DrillUnreadable(bool files) {
  // Not the spare, which has nothing to lose.
  const auto pick = [this] {
    const ArraySetup& setup = scenario_.setup;
    int drive = PickMember();
    while (setup.spares > 0 &&
           drive >= setup.geometry.width() + setup.extra_slots)
      drive = PickMember();
    return drive;
  };
  const int rotten = pick();
  Narrate(files ? "rot in the files on a drive"
                : "rot in the values on a drive");
  tally_.Count(Event::kRot);
  drives_.RotChunks(rotten, files, random_);
  unsound_.set(rotten);
  rotted_ = true;
  LifePlan plan{.steps = 20, .rebuilds = !files};
  while (std::cmp_less(plan.faults.absent.count(),
                       scenario_.setup.geometry.parity))
    plan.faults.absent.set(pick()).reset(rotten);
  KVRAID_RETURN_IF_ERROR(RunLife(plan));
  return Heal();
}

// One half of a mirror is away, and the other fails to flush the label that
// says so. Nobody can tell whether that has landed, so the first half must
// not open alone.
Status Simulator::DrillFailedLabel() {
  LifePlan plan{.steps = 20};
  plan.faults.absent.set(1);
  plan.faults.errors.push_back({.access = Access::kFlush, .count = INT32_MAX});
  KVRAID_RETURN_IF_ERROR(RunLife(plan));
  plan.faults = {};
  plan.faults.absent.set(0);
  KVRAID_RETURN_IF_ERROR(RunLife(plan));
  if (notes_->opened) return Status::Aborted("the stale half has opened");
  return Heal();
}

// The drives' caches happen to lose nothing.
Status Simulator::CutPowerInCommit() {
  KVRAID_RETURN_IF_ERROR(RunLife({.steps = 250, .kill_in_commit = true}));
  tally_.Count(Event::kPowerCut);
  notes_->history.logged = notes_->history.promised.load();
  LoseStaging();
  return Status::OK();
}

}  // namespace kvraid::testing
