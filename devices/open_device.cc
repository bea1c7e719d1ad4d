#include "devices/open_device.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <filesystem>
#include <utility>

#include "devices/base/system_call.h"
#include "devices/batch.h"
#include "devices/block/block_device.h"
#include "devices/block/file_medium.h"
#include "devices/block/new_block_device.h"
#include "devices/block/superblock.h"
#include "devices/nvme/new_nvme_device.h"
#include "devices/nvme/nvme_device.h"
#include "devices/rados/connect.h"
#include "devices/rados/rados_device.h"

namespace kvraid {
namespace {

bool IsRados(std::string_view path) { return path.starts_with(rados::kScheme); }

Status Open(const std::string& path, DeviceAccess access,
            std::shared_ptr<Device>* device) {
  if (std::unique_ptr<rados::PoolNamespace> space; IsRados(path)) {
    KVRAID_RETURN_IF_ERROR(rados::ConnectTo(path, &space));
    return WithContext(path, OpenRadosDevice(std::move(space), access, device));
  }
  struct stat info {};
  KVRAID_RETURN_IF_ERROR(StatPath(path, &info));
  if (S_ISCHR(info.st_mode)) {
    std::shared_ptr<nvme::Port> port;
    KVRAID_RETURN_IF_ERROR(nvme::OpenPort(path, &port, access));
    return WithContext(path, OpenNvmeDevice(std::move(port), device));
  }
  std::unique_ptr<Medium> medium;
  KVRAID_RETURN_IF_ERROR(OpenFileMedium(path, &medium, access));
  return WithContext(path, OpenBlockDevice(std::move(medium), device));
}

Status Prepare(const std::string& path, const NewDeviceOptions& options,
               std::unique_ptr<NewDevice>* prepared) {
  if (std::unique_ptr<rados::PoolNamespace> space; IsRados(path)) {
    KVRAID_RETURN_IF_ERROR(rados::ConnectTo(path, &space));
    return WithContext(path,
                       PrepareRadosDevice(std::move(space), options, prepared));
  }
  struct stat info {};
  // If nothing is at the path, the block back end may make a file.
  Status status = StatPath(path, &info);
  if (!status.ok() && !status.IsPathNotFound()) return status;
  if (S_ISCHR(info.st_mode)) {
    std::shared_ptr<nvme::Port> port;
    KVRAID_RETURN_IF_ERROR(nvme::OpenPort(path, &port));
    return PrepareNvmeDevice(path, std::move(port), options, prepared);
  }
  return PrepareBlockDevice(path, options, prepared);
}

}  // namespace

bool IsDeviceUrl(std::string_view path) { return IsRados(path); }

Status OpenDevice(const std::string& path, std::shared_ptr<Device>* device) {
  ReapAbandonedBatches();  // An abandoned batch may still have the device open.
  return CatchShortage(
      path, [&] { return Open(path, DeviceAccess::kExclusive, device); });
}

Status OpenDeviceForReading(const std::string& path,
                            std::shared_ptr<Device>* device) {
  ReapAbandonedBatches();
  return CatchShortage(
      path, [&] { return Open(path, DeviceAccess::kReadOnly, device); });
}

FileDescriptor OpenAsProof(const std::string& path) {
  FileDescriptor fd = OpenPath(path, O_RDONLY | O_NOCTTY | O_NONBLOCK);
  struct stat info {};
  if (!fd.valid() || fstat(fd.get(), &info) != 0) return FileDescriptor();
  std::string block(kBlockSize, '\0');
  Superblock superblock;
  const bool is_ours =
      S_ISCHR(info.st_mode)
          ? nvme::CheckClass(info.st_rdev).ok()
          : pread(fd.get(), block.data(), block.size(), 0) > 0 &&
                Superblock::Decode(block, &superblock).ok();
  return is_ours ? std::move(fd) : FileDescriptor();
}

std::string DeviceIdentity(const std::string& path) {
  if (rados::Address address; IsRados(path))
    return rados::ParseAddress(path, &address).ok()
               ? "rados " + address.pool + "/" + address.name
               : path;
  struct stat info {};
  if (!StatPath(path, &info).ok()) {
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
  ReapAbandonedBatches();
  return CatchShortage(path, [&] { return Prepare(path, options, prepared); });
}

}  // namespace kvraid
