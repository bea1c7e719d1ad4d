// The interface to the redundancy schemes that are compared. Each runs on
// devices of its own, which it exposes so that their objects and commands can
// be counted.

#ifndef KVRAID_BENCH_AMPLIFICATION_SCHEME_H_
#define KVRAID_BENCH_AMPLIFICATION_SCHEME_H_

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "devices/device.h"
#include "kvraid/erasure/erasure_code.h"

namespace kvraid::bench {

struct SchemeOptions {
  std::string name;
  Geometry geometry;  // Its width is the number of devices.

  // Each option below applies to some of the schemes, and the others refuse it.
  // `kvraid-bench amplification --help` describes them.
  std::optional<int> pack;
  std::vector<std::string> array_options;  // Each is NAME=VALUE.
  std::optional<int> finder_entries;
  std::optional<int> metadata_clones;
  bool crash_safe = false;
  std::string config_file;  // KVMD's configuration. It replaces `geometry`.
  bool old_value_known = false;
};

class Scheme {
 public:
  using Devices = std::vector<std::shared_ptr<Device>>;

  virtual ~Scheme() = default;

  // Stores a record. The write may finish, and fail, as late as Settle().
  // `old_value` is the key's current value, if it has one.
  virtual Status Put(const std::string& key, const std::string& value,
                     const std::optional<std::string>& old_value) = 0;
  virtual Status Get(const std::string& key, std::string* value) = 0;
  // Returns when the devices have everything, and no more is being written.
  virtual Status Settle() = 0;

  virtual Geometry geometry() const = 0;
  virtual const Devices& devices() const = 0;
};

}  // namespace kvraid::bench

#endif  // KVRAID_BENCH_AMPLIFICATION_SCHEME_H_
