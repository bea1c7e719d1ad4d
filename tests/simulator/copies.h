// The simulated application's checkpoints and backups.

#ifndef KVRAID_TESTS_SIMULATOR_COPIES_H_
#define KVRAID_TESTS_SIMULATOR_COPIES_H_

#include "tests/simulator/world.h"

namespace kvraid::testing {

// Makes a checkpoint, or makes a backup and restores it, on the array or off
// it. Checks the copy, and may leave it for CheckOldCopy().
Status TakeAndCheckCopy(const World& world, rocksdb::DB* db, bool flush,
                        Random& random);

// Checks and destroys the copy that an earlier process left, if there is one.
Status CheckOldCopy(const World& world, Random& random);

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SIMULATOR_COPIES_H_
