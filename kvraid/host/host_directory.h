// The directory on the host that names an array. It holds lists of devices, the
// options, a lock, the control socket, staging, and a placeholder for each of
// the array's directories. It is safe to lose: `kvraid assemble` recreates it
// from the devices. The lists and the options file are text, and are replaced
// atomically and durably.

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

// The contents of one of the directory's lists of devices.
struct DeviceList {
  uint64_t array_id = 0;
  std::vector<ListedDevice> devices;
  uint64_t generation = 0;  // Of the labels, or 0 if the list has none.

  bool operator==(const DeviceList&) const = default;
};

class HostDirectory {
 public:
  // The paths at which the members were last seen.
  static constexpr std::string_view kDeviceList = "kvraid.devices";
  // The members that were last in sync: see SplitBrainGuard.
  static constexpr std::string_view kInSyncList = "kvraid.in-sync";
  // Devices that were replaced, for as long as a rebuild may need their chunks.
  static constexpr std::string_view kFormerList = "kvraid.former";
  // The last epoch that this directory knows of: see HostEpoch.
  static constexpr std::string_view kEpoch = "kvraid.epoch";
  static constexpr std::string_view kStaging = "kvraid.staging";
  static constexpr std::string_view kControlSocket = "kvraid.control";
  // Lists the placeholders that have been made: see HostMirror. The leading dot
  // lets this file survive `rm ARRAY/*`, after which the directory must still
  // be recognised as an array's.
  static constexpr std::string_view kPlaceholderList = ".kvraid.placeholders";
  // What `kvraid monitor` last found.
  static constexpr std::string_view kLastStatus = "kvraid.status";
  // The environment variable whose lines of `name = value` override the options
  // file.
  static constexpr const char* kOptionsVariable = "KVRAID_OPTIONS";

  // Whether `path` is a host directory, even one whose device list has been
  // lost.
  static bool IsHostDirectory(const std::string& path);
  // Returns an error that explains what `path` is, unless IsHostDirectory() is
  // true of it.
  static Status CheckIsHostDirectory(const std::string& path);
  // Returns the host directory that the canonical `path` is or lies in, or an
  // empty string if there is none.
  static std::string Enclosing(const std::string& path);

  // Whether `name` is one of KVRAID's own files in a host directory, or the
  // temporary file that is written to replace one.
  static bool IsOwnFile(std::string_view name);

  // Opens the directory at `path`, which must exist. Unless `role` is kReader,
  // this also locks it, and fails as HostLocks::Take() does.
  static Status Open(const std::string& path, Role role,
                     std::unique_ptr<HostDirectory>* directory);

  const std::string& path() const { return path_; }
  const HostLocks& locks() const { return *locks_; }
  // Returns the path of the file `name` in the directory.
  std::string File(std::string_view name) const;
  std::string staging_path() const { return File(kStaging); }

  // Reads kDeviceList, kInSyncList or kFormerList. Returns PathNotFound if the
  // list is absent, and NotSupported if it has a newer format.
  Status ReadList(std::string_view name, DeviceList* list) const;
  // Replaces a list, atomically and durably. Devices with no path are left out.
  Status WriteList(std::string_view name, const DeviceList& list) const;
  // Removes a file durably. It is no error if the file is absent.
  Status Remove(std::string_view name) const;
  // Tries to truncate a list, so that reading it fails. Unlike WriteList(),
  // this needs no free space on the host.
  void InvalidateList(std::string_view name) const;

  // Applies the options file to `options`, and then kOptionsVariable.
  Status ReadOptions(ArrayOptions* options) const;
  // Replaces the options file. The new file has every option's default and help
  // as comments, followed by `settings`.
  Status WriteOptions(std::string_view settings) const;
  // Gives one option a new value in the options file, and keeps the rest of the
  // file's text. It does not check the name or the value.
  Status ChangeOption(std::string_view name, std::string_view value) const;
  bool HasOptions() const;

  // Removes KVRAID's own files, ignoring errors. The placeholders stay.
  void Clear() const;

 private:
  HostDirectory(std::string path, std::unique_ptr<HostLocks> locks)
      : path_(std::move(path)), locks_(std::move(locks)) {}

  const std::string path_;
  const std::unique_ptr<HostLocks> locks_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_HOST_HOST_DIRECTORY_H_
