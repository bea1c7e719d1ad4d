// From the command line to an open store.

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
  // Members of an array or of a stateless scheme. For RocksDB and BlobDB, what
  // lies under the directory: these are only counted.
  std::vector<std::string> devices;
  bool create = false;  // Whether it may be new.
};

using Opener = std::function<Status(std::unique_ptr<Store>*)>;

// Reads the target's properties, and touches nothing until `open` is called.
Status PlanTarget(const Target& target, Properties& properties, Opener* open);

// The same for each family of targets. They report a wrong property through
// `properties`, and a name that is not theirs with NotFound.
Status PlanDatabase(const Target& target, Properties& properties, Opener* open);
Status PlanStateless(const Target& target, Properties& properties,
                     Opener* open);

// The version of the RocksDB in use, and whether it is a release build.
std::string DescribeRocksDb();

// The devices of the target, with `data`, `parity`, `devicesize` and `force`.
ArrayPlan PlanDevices(const Target& target, Properties& properties);

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_TARGET_H_
