#ifndef KVRAID_BENCH_CATALOG_SYNTHETIC_ARRAY_H_
#define KVRAID_BENCH_CATALOG_SYNTHETIC_ARRAY_H_

#include <cstdint>
#include <string>

#include "devices/base/status.h"

namespace kvraid::bench {

// An array that is far larger than the drive under it. Its catalog, its
// devices' indexes and its tree are real, and have one key for each group. The
// groups' bytes are never written, so nothing may read those keys' values.
struct SyntheticArray {
  // The keys sort by `number`, but their groups are in no order.
  static std::string Key(uint64_t number);

  std::string path() const { return directory + "/array"; }
  std::string database() const { return path() + "/db"; }
  uint64_t groups() const;

  // Makes a 4+2 array of sparse files in `directory`, which is empty.
  Status Make() const;

  std::string directory;
  uint64_t size = 0;        // Of the values.
  uint64_t chunk_size = 0;  // What each of a group's chunks takes of a device.
  int moved_percent = 0;    // Of the groups, which then have forwarding.
};

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_CATALOG_SYNTHETIC_ARRAY_H_
