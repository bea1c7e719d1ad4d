// KVMD (Key-Value Multi-Device): one virtual key-value device over several real
// ones, with redundancy. It keeps no map from keys to places, since where a
// value goes follows from a hash of its key. It reads and writes with up to
// `parity` devices lost, except for values that were stored with less
// protection than that, such as hashed ones.
//
// This header and config.h are the library's interface. docs/stateless.md is
// the manual, and says what survives a crash.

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

// Thread-safe: calls on one key take effect one at a time.
class Kvmd {
 public:
  using Devices = std::vector<std::shared_ptr<Device>>;
  using Done = std::function<void(Status)>;
  using Retrieved = std::function<void(Status, std::string value)>;

  // Labels the devices, and opens them. They must be empty, and take keys of 16
  // bytes and values of 4 KiB or more.
  static Status Create(const Config& config, const Devices& devices,
                       std::unique_ptr<Kvmd>* kvmd);
  // Opens the devices, and finishes any write that a crash cut short. They may
  // come in any order, with lost ones null or left out.
  static Status Open(const Config& config, const Devices& devices,
                     std::unique_ptr<Kvmd>* kvmd);

  // Calls Flush(), and ignores its result.
  virtual ~Kvmd() = default;

  // Stores a value. `mechanism` overrides the configuration for this value. If
  // the result is InvalidArgument or NoSpace, nothing has changed.
  virtual Status Store(std::string_view key, std::string_view value,
                       std::optional<Mechanism> mechanism = {}) = 0;
  // Reads a value. Returns NotFound only if the key is surely absent, and in
  // case of doubt an error that names the devices that could not be read. It
  // rewrites the damaged objects that it had to read around.
  virtual Status Retrieve(std::string_view key, std::string* value) = 0;
  // Returns OK for an absent key too.
  virtual Status Delete(std::string_view key) = 0;

  // These block only while `queue_depth` calls are unfinished. Calls on one key
  // take effect in the order in which they were made. `done` runs once, on
  // another thread, and must not call this object.
  virtual void StoreAsync(std::string key, std::string value, Done done,
                          std::optional<Mechanism> mechanism = {}) = 0;
  virtual void RetrieveAsync(std::string key, Retrieved done) = 0;
  virtual void DeleteAsync(std::string key, Done done) = 0;

  // Waits until no asynchronous call is unfinished, and makes every write
  // durable.
  virtual Status Flush() = 0;

  // Fills `replacement` with what belongs on the device at `index`, in the
  // order given to Create(). The replacement must be empty or a former member,
  // and is erased. Other calls wait meanwhile. Corruption means that some
  // values were beyond repair, and the rest have been rebuilt all the same.
  // IOError names a value that may yet be read from other devices, and the
  // replacement then does not become a member.
  virtual Status Rebuild(int index, std::shared_ptr<Device> replacement) = 0;
  // Reads every object, and rewrites those that are damaged or absent. Neither
  // this nor Rebuild() gives up an absent device that a value is seen to need.
  virtual Status Scrub() = 0;

  // Returns the indexes of the devices that need rebuilding.
  virtual std::vector<int> LostDevices() const = 0;
  virtual size_t max_key_size() const = 0;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_KVMD_H_
