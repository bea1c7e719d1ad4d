#ifndef KVRAID_TESTS_SIMULATOR_SIMULATOR_H_
#define KVRAID_TESTS_SIMULATOR_SIMULATOR_H_

#include <string>

#include "tests/simulator/life.h"
#include "tests/simulator/shared.h"
#include "tests/simulator/world.h"

namespace kvraid::testing {

// Takes one array through a run of processes, and decides what befalls each and
// what happens to the machine in between. It has no threads and never opens the
// array itself, so it can fork.
//
// Drives may leave and fail in any number. Only what cannot be undone, which is
// rot and replacement, is kept to as many drives as there is parity, counting
// those that have missed writes. So all must come back when the drives do.
//
// The seed decides every choice, but not how threads interleave.
class Simulator {
 public:
  Simulator(uint64_t seed, Tally& tally);

  // An error says what went wrong, and what led up to it.
  Status Run(int lives);

 private:
  LifePlan PlanWork();
  void AddAbsences(LifePlan* plan);
  void AddErrors(LifePlan* plan);
  void AddDriveChange(LifePlan* plan);
  Status RunLife(LifePlan plan);
  // The drives that the host directory vouches for. Only a mirror has any.
  DriveSet ListedInSync() const;
  // Returns when the child has ended, and tells whether it was killed.
  Status Await(pid_t child, const LifePlan& plan, bool* killed);
  Status Heal();

  // In drills.cc. Some recovery paths take several faults that fit together,
  // which chance seldom brings. Each drill stages those, and then heals.
  Status RunDrills();
  Status DrillTornCommit();
  Status DrillShortCommit();
  Status DrillUnreadable(bool files);
  Status DrillFailedLabel();
  Status CutPowerInCommit();

  // Between processes.
  void DisturbMachine();
  void CutPower();
  void LoseStaging();
  // Changes the boot id in staging. With `torn`, loses some of its pages too.
  void Reboot(bool torn);
  void DamageDrive();
  void EnlargeDrive();

  int PickMember();
  bool IsWithinParity(DriveSet more) const;
  void Narrate(const std::string& text) { story_ += "\n" + text; }

  Random random_;
  const Scenario scenario_;
  const TempDirectory host_;
  Tally& tally_;
  Drives drives_;
  Shared<Notes> notes_;
  const World world_;

  // These last until the array is healed.
  DriveSet unsound_;
  bool rotted_ = false;
  bool replacing_ = false;  // Or adding or removing: the members are in doubt.
  DriveSet enlarged_;       // Since the last healing.
  // These are for the next process.
  bool may_be_torn_ = false;
  bool rebooted_ = false;
  bool host_lost_ = false;
  std::string story_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SIMULATOR_SIMULATOR_H_
