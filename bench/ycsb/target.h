// Turns the target that the command line names into an open Store. That takes
// two steps, so that a wrong argument is refused before any device is touched.

#ifndef KVRAID_BENCH_YCSB_TARGET_H_
#define KVRAID_BENCH_YCSB_TARGET_H_

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "bench/ycsb/properties.h"
#include "bench/ycsb/store.h"
#include "kvraid/setup/create.h"

namespace kvraid::ycsb {

struct Target {
  std::string name;
  std::string directory;
  // The members of an array or of a stateless scheme. For RocksDB and BlobDB
  // they are the drives under the directory, and serve only to count I/O.
  std::vector<std::string> devices;
  bool create = false;  // Whether the store may be created.
};

using Opener = std::function<Status(std::unique_ptr<Store>*)>;

// Reads the target's properties, and sets `open` to a function that opens the
// store. Nothing is touched until that is called.
Status PlanTarget(const Target& target, Properties& properties, Opener* open);

// Each does PlanTarget()'s work for one family of targets. They report a wrong
// property through `properties`, and return NotFound for a target of another
// family.
Status PlanDatabase(const Target& target, Properties& properties, Opener* open);
Status PlanStateless(const Target& target, Properties& properties,
                     Opener* open);

// Returns the version of the RocksDB in use, and whether it is a release build.
std::string DescribeRocksDb();

// Returns a plan with the target's devices, and with the properties `data`,
// `parity`, `devicesize` and `force` applied.
ArrayPlan PlanDevices(const Target& target, Properties& properties);

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_TARGET_H_
