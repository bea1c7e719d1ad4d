// Store is the interface to what a workload runs on: a database, or one of the
// stateless schemes. It also reports the I/O and the space that it has used.

#ifndef KVRAID_BENCH_YCSB_STORE_H_
#define KVRAID_BENCH_YCSB_STORE_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "devices/device.h"

namespace kvraid::ycsb {

// Reads and writes since some earlier time.
struct Traffic {
  Traffic operator-(const Traffic& earlier) const;

  uint64_t reads = 0;
  uint64_t writes = 0;
  uint64_t deletes = 0;
  uint64_t bytes_read = 0;
  uint64_t bytes_written = 0;
};

struct StoreState {
  // Adds in the commands, space and objects of a key-value device.
  void Add(const Device& device);

  // The commands to the store's key-value devices, if it has such devices.
  std::optional<Traffic> commands;
  // The bytes and objects on those devices. Without devices, the total size and
  // the number of the store's files.
  uint64_t bytes = 0;
  uint64_t objects = 0;
  // The counters of KVRAID's collector.
  uint64_t gc_moved_bytes = 0;
  uint64_t gc_released_bytes = 0;
};

// Thread-safe.
class Store {
 public:
  using Visitor =
      std::function<Status(std::string_view key, std::string_view value)>;

  virtual ~Store() = default;

  virtual Status Put(std::string_view key, std::string_view value,
                     bool sync) = 0;
  virtual Status Get(std::string_view key, std::string* value) = 0;
  // Visits up to `count` records in order, from `key` on, until `visit` fails.
  virtual Status Scan(std::string_view key, uint64_t count,
                      const Visitor& visit) = 0;
  // Flushes, and returns when all is durable and compaction has ended.
  virtual Status Settle() = 0;
  virtual StoreState State() = 0;
};

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_STORE_H_
