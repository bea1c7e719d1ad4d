#ifndef KVRAID_TESTS_SIMULATOR_DRIVES_H_
#define KVRAID_TESTS_SIMULATOR_DRIVES_H_

#include <bitset>
#include <deque>
#include <memory>
#include <vector>

#include "kvraid/members/device_source.h"
#include "tests/simulator/shared.h"
#include "tests/simulator/tally.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {

using DriveSet = std::bitset<16>;

// A drive starts to fail accesses of one kind.
struct DriveError {
  int drive = 0;
  Access access = Access::kWrite;
  size_t errno_index = 0;
  int64_t after = 0;  // Accesses of that kind that succeed first.
  int64_t count = 0;  // Of those that fail, before it is well again.
};

// What the drives do to one process.
struct DriveFaults {
  DriveSet absent;
  std::vector<DriveError> errors;
  // It is sent SIGKILL at that many writes and flushes. 0 is never.
  int64_t kill_after = 0;
};

// The simulated drives of one array. They live in the simulator's process. A
// forked child works on its own copy of them, and records each change in shared
// memory as it makes it. However the child ends, Redo() then brings the
// simulator's drives to just what the child's held.
class Drives {
 public:
  Drives(ArraySetup setup, std::string directory, int count, Tally& tally);
  ~Drives();

  int count() const { return static_cast<int>(bays_.size()); }
  std::string PathOf(int drive) const;
  // -1 if it is no drive's.
  int NumberOf(const std::string& path) const;

  // For the child.
  void Arm(const DriveFaults& faults);
  DeviceSource Source();
  void BringBack() { absent_ = 0; }
  // Has it killed when it has stored the first of several chunks of a journal
  // group, on a key-value drive.
  void KillInCommit();
  // Whether anything has been written to them.
  bool changed() const;

  // For the simulator.
  void Redo();
  // The drives that have failed an access in the latest child.
  DriveSet erred() const;
  void LoseCaches(Random& random);
  // Damages some of what the drive has written, mostly of late.
  void Rot(int drive, bool ruin, Random& random);
  // Damages each chunk that a key-value drive has of files, or else of values.
  void RotChunks(int drive, bool of_files, Random& random);
  // Tears the latest write to any drive, and returns that drive.
  int TearLastWrite(Random& random);
  // Makes reads fail there instead, until it is written again.
  void AddBadSectors(int drive, Random& random);
  void ClearBadSectors();
  // Returns false if it is no disk.
  bool Enlarge(int drive);
  // Puts a blank drive in its place. The last one is larger than the others.
  void Renew(int drive);

 private:
  class Bay;
  struct Record;

  void Log(int drive, Flash& flash, const Change& change);

  const ArraySetup setup_;
  const std::string directory_;
  Tally& tally_;
  std::vector<std::unique_ptr<Bay>> bays_;
  Shared<Record> record_;

  int last_written_ = 0;

  bool armed_ = false;
  std::atomic<uint64_t> absent_ = 0;
  Mutex mutex_;
  int64_t kill_after_ GUARDED_BY(mutex_) = 0;
  bool kill_in_commit_ GUARDED_BY(mutex_) = false;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SIMULATOR_DRIVES_H_
