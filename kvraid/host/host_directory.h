#ifndef KVRAID_KVRAID_HOST_HOST_DIRECTORY_H_
#define KVRAID_KVRAID_HOST_HOST_DIRECTORY_H_

#include <memory>
#include <string>
#include <vector>

#include "devices/base/host_files.h"
#include "kvraid/host/host_locks.h"
#include "kvraid/members/discovery.h"
#include "kvraid/settings/options.h"

namespace kvraid {

struct DeviceList {
  uint64_t array_id = 0;
  std::vector<ListedDevice> devices;
  uint64_t generation = 0;  // Of the labels, if the list says.

  bool operator==(const DeviceList&) const = default;
};

// The directory on the host that names an array. It holds lists of devices, the
// options, a lock, the control socket, staging, and a placeholder for each of
// the array's directories. The array opens again without any of them.
class HostDirectory {
 public:
  static constexpr std::string_view kDeviceList = "kvraid.devices";
  // The members that were last in sync: see SplitBrainGuard.
  static constexpr std::string_view kInSyncList = "kvraid.in-sync";
  // Devices that were replaced, for as long as a rebuild may need their chunks.
  static constexpr std::string_view kFormerList = "kvraid.former";
  // The last epoch that this directory knows of: see HostEpoch.
  static constexpr std::string_view kEpoch = "kvraid.epoch";
  static constexpr std::string_view kStaging = "kvraid.staging";
  static constexpr std::string_view kControlSocket = "kvraid.control";
  // Which placeholders have been made: see HostMirror. Its dot lets it outlast
  // `rm ARRAY/*`, after which the directory must not pass for an ordinary one.
  static constexpr std::string_view kPlaceholderList = ".kvraid.placeholders";
  // What `kvraid monitor` last found.
  static constexpr std::string_view kLastStatus = "kvraid.status";
  // Lines of `name = value` that override the options file.
  static constexpr const char* kOptionsVariable = "KVRAID_OPTIONS";

  // Whether `path` names an array, even one whose device list has been lost.
  static bool IsOne(const std::string& path);
  // The same as an error.
  static Status CheckIsOne(const std::string& path);
  // The array that the canonical `path` is or lies in, or empty.
  static std::string Enclosing(const std::string& path);

  // Whether `name` is that of one of these files, or of a draft of one.
  static bool IsOwnFile(std::string_view name);

  // The directory exists. For a holder it is locked: see HostLocks.
  static Status Open(const std::string& path, Role role,
                     std::unique_ptr<HostDirectory>* directory);

  const std::string& path() const { return path_; }
  const HostLocks& locks() const { return *locks_; }
  std::string File(std::string_view name) const;
  std::string staging_path() const;

  // `name` is that of one of the lists. PathNotFound if it is absent.
  Status ReadList(std::string_view name, DeviceList* list) const;
  // Both are atomic and durable.
  Status WriteList(std::string_view name, const DeviceList& list) const;
  Status Remove(std::string_view name) const;
  // Empties a list, if it can, so that reading it fails. That needs no space.
  void Spoil(std::string_view name) const;

  // The options file, and then the environment.
  Status ReadOptions(ArrayOptions* options) const;
  // Writes `settings`, and every option's default and help as comments.
  Status WriteOptions(std::string_view settings) const;
  // Gives one option a new value in that file, and keeps the rest of its text.
  Status ChangeOption(std::string_view name, std::string_view value) const;
  bool HasOptions() const;

  // Removes the files that it made.
  void Clear() const;

 private:
  HostDirectory(std::string path, std::unique_ptr<HostLocks> locks)
      : path_(std::move(path)), locks_(std::move(locks)) {}

  const std::string path_;
  const std::unique_ptr<HostLocks> locks_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_HOST_HOST_DIRECTORY_H_
