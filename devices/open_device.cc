#include "devices/open_device.h"

#include <sys/stat.h>

#include <filesystem>
#include <utility>

#include "devices/block/block_device.h"
#include "devices/block/file_medium.h"
#include "devices/block/new_block_device.h"

namespace kvraid {

Status OpenDevice(const std::string& path, std::shared_ptr<Device>* device) {
  std::unique_ptr<Medium> medium;
  KVRAID_RETURN_IF_ERROR(OpenFileMedium(path, &medium));
  return WithContext(path, OpenBlockDevice(std::move(medium), device));
}

std::string DeviceIdentity(const std::string& path) {
  struct stat info {};
  if (stat(path.c_str(), &info) != 0) {
    std::error_code ignored;
    return std::filesystem::weakly_canonical(
        std::filesystem::absolute(path, ignored), ignored);
  }
  if (S_ISBLK(info.st_mode)) return "drive " + std::to_string(info.st_rdev);
  return "file " + std::to_string(info.st_dev) + " " +
         std::to_string(info.st_ino);
}

Status PrepareDevice(const std::string& path, const NewDeviceOptions& options,
                     std::unique_ptr<NewDevice>* prepared) {
  return PrepareBlockDevice(path, options, prepared);
}

}  // namespace kvraid
