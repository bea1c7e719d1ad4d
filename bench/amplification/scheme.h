// The redundancy schemes that are compared, each on devices of its own.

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
  Geometry geometry;  // There are as many devices as it is wide.

  // Each of these belongs to some of the schemes, and the rest refuse it.
  std::optional<int> pack;
  std::vector<std::string> array_options;  // NAME=VALUE.
  std::optional<int> finder_entries;
  std::optional<int> metadata_clones;
  bool crash_safe = false;
  std::string config_file;  // It replaces `geometry`.
  bool old_value_known = false;
};

class Scheme {
 public:
  using Devices = std::vector<std::shared_ptr<Device>>;

  virtual ~Scheme() = default;

  // May finish, and fail, as late as Settle(). `old_value` is what the key has
  // now, if anything.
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
