#include "kvraid/setup/device_checks.h"

#include <algorithm>
#include <filesystem>
#include <map>

#include "devices/base/host_files.h"
#include "kvraid/members/label.h"
#include "kvraid/members/lease.h"
#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;

}  // namespace

std::string DevicePath(const std::string& path) {
  if (IsDeviceUrl(path)) return path;
  std::error_code ignored;
  const fs::path absolute = fs::absolute(path, ignored);
  // ".." after a link cannot be removed by looking at the text.
  if (std::find(absolute.begin(), absolute.end(), "..") == absolute.end()) {
    return absolute.lexically_normal();
  }
  return fs::path(CanonicalPath(absolute.parent_path())) / absolute.filename();
}

Status CheckDistinct(const std::vector<std::string>& paths) {
  std::map<std::string, std::string> path_by_identity;
  for (const std::string& path : paths) {
    const auto [first, added] =
        path_by_identity.emplace(DeviceIdentity(path), path);
    if (!added) {
      return Status::InvalidArgument(
          path, "duplicate: the same device as " + first->second);
    }
  }
  return Status::OK();
}

Status PrepareMember(const std::string& directory, const std::string& path,
                     const NewDeviceOptions& options,
                     const DeviceSource& source,
                     std::unique_ptr<NewDevice>* prepared) {
  // Without force, a device that holds anything is refused in any case.
  if (std::shared_ptr<Device> device;
      options.force && source.open(path, &device).ok())
    KVRAID_RETURN_IF_ERROR(WithContext(
        path, CheckNotHeld({{std::move(device)}}, directory, ArrayOptions())));
  return source.prepare(path, options, prepared);
}

Status CheckFit(const std::string& directory, const std::string& path,
                const DeviceLimits& limits, const DeviceLimits& common) {
  if (!IsDeviceUrl(path) && CanonicalPath(path).starts_with(directory + "/")) {
    return Status::InvalidArgument(
        path, "lies in the array's directory, which must be safe to lose");
  }
  if (limits.capacity < std::max(common.capacity, kMinDeviceSize / 2)) {
    return Status::InvalidArgument(
        path, "too small: it holds " + FormatSize(limits.capacity) +
                  ", and the array needs " +
                  FormatSize(std::max(common.capacity, kMinDeviceSize / 2)));
  }
  const auto lacks = [&](const std::string& what) {
    return Status::InvalidArgument(path,
                                   "incompatible: the array needs " + what);
  };
  if (limits.max_key_size < kLabelKeys[0].size())
    return lacks("keys of " + std::to_string(kLabelKeys[0].size()) + " bytes");
  if (limits.max_value_size < common.max_value_size)
    return lacks("values of " + FormatSize(common.max_value_size));
  if (limits.unit_size > common.unit_size)
    return lacks("space in units of " + FormatSize(common.unit_size));
  if (common.ranged_reads && !limits.ranged_reads)
    return lacks("reads at an offset");
  return Status::OK();
}

}  // namespace kvraid
