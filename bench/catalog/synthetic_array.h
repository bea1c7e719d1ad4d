// Makes an array that is far larger than the drive under it, for `kvraid-bench
// catalog`. Its catalog, its devices' indexes and its tree are real, and the
// tree has one key for each group. The groups' bytes are never written, so
// nothing may read those keys' values.

#ifndef KVRAID_BENCH_CATALOG_SYNTHETIC_ARRAY_H_
#define KVRAID_BENCH_CATALOG_SYNTHETIC_ARRAY_H_

#include <cstdint>
#include <string>

#include "devices/base/status.h"

namespace kvraid::bench {

struct SyntheticArray {
  // Returns the tree's key `number`. The keys sort by number, but their groups
  // are in no order.
  static std::string Key(uint64_t number);

  std::string path() const { return directory + "/array"; }
  std::string database() const { return path() + "/db"; }
  uint64_t groups() const;

  // Makes a 4+2 array of sparse files in `directory`, which is empty.
  Status Make() const;

  std::string directory;
  uint64_t size = 0;        // The bytes of values that it seems to hold.
  uint64_t chunk_size = 0;  // The bytes that each chunk takes on its device.
  int moved_percent = 0;    // The share of groups that have forwarding.
};

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_CATALOG_SYNTHETIC_ARRAY_H_
