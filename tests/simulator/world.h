// What the simulator and the application's processes both know.

#ifndef KVRAID_TESTS_SIMULATOR_WORLD_H_
#define KVRAID_TESTS_SIMULATOR_WORLD_H_

#include <array>
#include <atomic>
#include <string>

#include "tests/simulator/drives.h"
#include "tests/simulator/model.h"
#include "tests/simulator/tally.h"

namespace kvraid::testing {

// What stays the same for the life of an array.
struct Scenario {
  enum class Logging { kWal, kManualWalFlush, kNoWal };
  enum class Age {
    kYoung,
    kAged,  // A third full, with the collector at work.
    kFull,  // It is filled until it says NoSpace, again and again.
  };

  enum class Transactions { kNone, kOptimistic, kPessimistic };

  ArraySetup setup;
  Logging logging = Logging::kWal;
  Age age = Age::kYoung;
  Transactions transactions = Transactions::kNone;
};

// This lies in shared memory. A process may be killed between any two stores.
struct Notes {
  // Rises as long as the process makes progress.
  std::atomic<uint64_t> steps;
  std::array<char, 200> doing;
  std::array<char, 4000> failure;  // What went wrong, if anything.

  std::atomic<bool> opened;  // The latest process got as far as the database.
  std::atomic<bool> closed;  // And it closed the array too.

  std::atomic<bool>
      reshaped;  // The latest process began to add or remove a drive.
  std::atomic<uint64_t> members;  // A DriveSet, with the spares.
  std::atomic<uint64_t>
      replaced;  // A DriveSet: the latest process began to replace it.

  // A checkpoint or a restored backup, to be checked again by a later process.
  std::atomic<bool> has_copy;
  bool copy_is_on_array;
  bool copy_is_backup;
  State copy;

  // The number of a transaction that was prepared with a sync, and that nothing
  // has begun to end. Or 0.
  std::atomic<uint32_t> prepared;

  History history;
};

struct World {
  std::string array_path() const { return host / "array"; }
  std::string database_path() const { return array_path() + "/db"; }
  // Says what the process is about to do, in case it never finishes.
  void Begin(std::string_view action) const {
    notes.doing = {};
    action.copy(notes.doing.data(), notes.doing.size() - 1);
    ++notes.steps;
  }

  const Scenario& scenario;
  const TempDirectory& host;
  Drives& drives;
  Notes& notes;
  Tally& tally;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SIMULATOR_WORLD_H_
