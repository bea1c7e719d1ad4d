// KVMD: redundancy over key-value devices with no map from keys to places.
// This header and config.h are the interface; docs/stateless.md is the manual.

#ifndef KVRAID_KVRAID_STATELESS_KVMD_H_
#define KVRAID_KVRAID_STATELESS_KVMD_H_

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "devices/device.h"
#include "kvraid/stateless/config.h"

namespace kvraid::stateless {

// A virtual key-value device over several real ones. It reads and writes with
// up to `parity` of them lost. Thread-safe: calls on one key take effect one at
// a time.
class Kvmd {
 public:
  using Devices = std::vector<std::shared_ptr<Device>>;
  using Done = std::function<void(Status)>;
  using Retrieved = std::function<void(Status, std::string value)>;

  // The devices must be empty, and take 16-byte keys and 4 KiB values or more.
  static Status Create(const Config& config, const Devices& devices,
                       std::unique_ptr<Kvmd>* kvmd);
  // The devices may come in any order, with lost ones null or left out.
  static Status Open(const Config& config, const Devices& devices,
                     std::unique_ptr<Kvmd>* kvmd);

  // Flushes.
  virtual ~Kvmd() = default;

  // `mechanism` overrides the configuration for this value. InvalidArgument and
  // NoSpace change nothing.
  virtual Status Store(std::string_view key, std::string_view value,
                       std::optional<Mechanism> mechanism = {}) = 0;
  // NotFound if the key is absent, and if that is not certain, an error that
  // names the devices that could not be read.
  // Rewrites the damaged objects that it reads its way around.
  virtual Status Retrieve(std::string_view key, std::string* value) = 0;
  // OK for an absent key too.
  virtual Status Delete(std::string_view key) = 0;

  // These wait only while `queue_depth` calls are unfinished, and those on one
  // key take effect in the order of the calls. `done` runs once, on another
  // thread, and must not call this object.
  virtual void StoreAsync(std::string key, std::string value, Done done,
                          std::optional<Mechanism> mechanism = {}) = 0;
  virtual void RetrieveAsync(std::string key, Retrieved done) = 0;
  virtual void DeleteAsync(std::string key, Done done) = 0;

  // Waits until no asynchronous call is unfinished, and makes all durable.
  virtual Status Flush() = 0;

  // Fills `replacement` with what belongs on the device at `index` in the order
  // given to Create(). It must be empty or a former member, and is erased.
  // Other calls wait. Corruption tells of values that were beyond repair; the
  // rest are rebuilt all the same. IOError names a value that may yet be read
  // from other devices, and the replacement is then no member.
  virtual Status Rebuild(int index, std::shared_ptr<Device> replacement) = 0;
  // Reads every object, and rewrites those that are damaged or absent. Neither
  // this nor Rebuild() gives up an absent device that a value is seen to need.
  virtual Status Scrub() = 0;

  // The indexes of the devices that need rebuilding.
  virtual std::vector<int> LostDevices() const = 0;
  virtual size_t max_key_size() const = 0;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_KVMD_H_
