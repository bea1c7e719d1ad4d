#include "devices/open_device.h"

#include <sys/stat.h>

#include <filesystem>
#include <utility>

#include "devices/block/block_device.h"
#include "devices/block/file_medium.h"
#include "devices/block/new_block_device.h"
#include "devices/nvme/new_nvme_device.h"
#include "devices/nvme/nvme_device.h"

namespace kvraid {
namespace {

bool IsCharacterDevice(const std::string& path) {
  std::error_code ignored;
  return std::filesystem::is_character_file(path, ignored);
}

}  // namespace

Status OpenDevice(const std::string& path, std::shared_ptr<Device>* device) {
  if (IsCharacterDevice(path)) {
    std::shared_ptr<nvme::Port> port;
    KVRAID_RETURN_IF_ERROR(nvme::OpenPort(path, &port));
    return WithContext(path, OpenNvmeDevice(std::move(port), device));
  }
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
  if (S_ISCHR(info.st_mode)) return "namespace " + std::to_string(info.st_rdev);
  return "file " + std::to_string(info.st_dev) + " " +
         std::to_string(info.st_ino);
}

Status PrepareDevice(const std::string& path, const NewDeviceOptions& options,
                     std::unique_ptr<NewDevice>* prepared) {
  if (IsCharacterDevice(path)) {
    std::shared_ptr<nvme::Port> port;
    KVRAID_RETURN_IF_ERROR(nvme::OpenPort(path, &port));
    return PrepareNvmeDevice(path, std::move(port), options, prepared);
  }
  return PrepareBlockDevice(path, options, prepared);
}

}  // namespace kvraid
