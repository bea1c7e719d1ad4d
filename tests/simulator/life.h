// One process of the simulated application, from its start to its end.

#ifndef KVRAID_TESTS_SIMULATOR_LIFE_H_
#define KVRAID_TESTS_SIMULATOR_LIFE_H_

#include <chrono>

#include "tests/simulator/world.h"

namespace kvraid::testing {

struct LifePlan {
  enum class Purpose {
    kCreate,
    kWork,
    // Every drive is back and well. Everything must open, and a rebuild and a
    // scrub must leave the array healthy.
    kHeal,
  };
  enum class Ending { kClose, kKill, kExit };

  uint64_t seed = 0;
  Purpose purpose = Purpose::kWork;
  DriveFaults faults;
  int steps = 0;
  Ending ending = Ending::kClose;        // If no kill has come by then.
  std::chrono::microseconds kill_at{0};  // From its start. 0 is never.
  bool kill_in_commit = false;           // Once the database is open.
  bool closes_array = true;  // After the database, if the ending is kClose.

  // What the operator does before the application starts.
  bool rebuilds = false;
  bool gives_up_torn_commit = false;

  // Drives that may have missed writes, or have rotted.
  DriveSet unsound;
  bool rotted = false;
  // A power cut, a kill or a failed write may have torn the last commit.
  bool may_be_torn = false;
  bool rebooted = false;
  bool host_lost = false;
  int drive_to_replace = -1;
  int drive_to_remove = -1;
  // It replaces that drive, or with neither is added.
  int blank_drive = -1;
};

// Runs in a forked child, and never returns. If anything is wrong, the notes
// say what.
[[noreturn]] void Live(const World& world, const LifePlan& plan);

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SIMULATOR_LIFE_H_
