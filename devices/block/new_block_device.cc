#include "devices/block/new_block_device.h"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <fstream>
#include <utility>

#include "devices/base/file_descriptor.h"
#include "devices/base/system_call.h"
#include "devices/block/block_device.h"
#include "devices/block/file_medium.h"
#include "devices/block/index_recovery.h"
#include "devices/block/superblock.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;

// Looks for the signatures of file systems, RAID members and partition tables.
// Names the first in `found`, or with `wipe` erases them all.
Status ProbeSignatures(const std::string& path, bool wipe, std::string* found) {
  const FileDescriptor fd = OpenPath(path, wipe ? O_RDWR : O_RDONLY);
  if (!fd.valid()) return OpeningError(path, errno);
  const std::unique_ptr<blkid_struct_probe, void (*)(blkid_probe)> probe(
      blkid_new_probe(), blkid_free_probe);
  if (!probe || blkid_probe_set_device(probe.get(), fd.get(), 0, 0) != 0) {
    return Status::IOError(path, "cannot tell what it holds");
  }
  blkid_probe_set_superblocks_flags(probe.get(),
                                    BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC);
  blkid_probe_enable_partitions(probe.get(), 1);
  blkid_probe_set_partitions_flags(probe.get(),
                                   BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
  int result = 0;
  while ((result = blkid_do_probe(probe.get())) == 0) {
    const char* type = nullptr;
    if (blkid_probe_lookup_value(probe.get(), "TYPE", &type, nullptr) == 0) {
      *found = std::string("a file system or volume (") + type + ")";
    } else if (blkid_probe_lookup_value(probe.get(), "PTTYPE", &type,
                                        nullptr) == 0) {
      *found = std::string("a partition table (") + type + ")";
    }
    if (!wipe) break;
    result = blkid_do_wipe(probe.get(), 0);
    if (result != 0) break;
  }
  return result < 0 ? Status::IOError(path, "cannot tell what it holds")
                    : Status::OK();
}

// Refuses a file that backs a loop device, through which it may be mounted. A
// host that hides sysfs passes the check, but a shortage while reading sysfs is
// an error.
Status CheckNoLoopDevice(const std::string& path) {
  std::error_code error;
  for (fs::directory_iterator drive("/sys/block", error);
       !error && drive != fs::directory_iterator(); drive.increment(error)) {
    std::ifstream file(drive->path() / "loop/backing_file");
    if (!file && IsShortage(errno)) return OpeningError(path, errno);
    std::string backing;
    std::getline(file, backing);
    std::error_code ignored;
    if (!backing.empty() && fs::equivalent(backing, path, ignored)) {
      return Status::Busy(path, "mounted or in use, through /dev/" +
                                    drive->path().filename().string());
    }
  }
  return IsShortage(error.value()) ? OpeningError(path, error.value())
                                   : Status::OK();
}

Status TooSmall(const std::string& path, uint64_t size) {
  return Status::InvalidArgument(
      path, "too small: " + std::to_string(size) +
                " bytes, and a device needs at least 64 MiB");
}

class NewBlockDevice : public NewDevice {
 public:
  explicit NewBlockDevice(std::string path) : path_(std::move(path)) {}

  ~NewBlockDevice() override {
    std::error_code ignored;
    if (undo_ == Undo::kRemove) fs::remove(path_, ignored);
    if (undo_ == Undo::kEmpty) fs::resize_file(path_, 0, ignored);
  }

  Status Prepare(const NewDeviceOptions& options) {
    struct stat info {};
    const Status found = StatPath(path_, &info);
    const bool exists = found.ok();
    if (!exists && !found.IsPathNotFound()) return found;
    if (!exists || (S_ISREG(info.st_mode) && info.st_size == 0)) {
      KVRAID_RETURN_IF_ERROR(MakeFile(options.file_size, exists));
    }
    KVRAID_RETURN_IF_ERROR(OpenFileMedium(path_, &medium_));
    KVRAID_RETURN_IF_ERROR(CheckNoLoopDevice(path_));
    const uint64_t size = medium_->blocks() * kBlockSize;
    if (size < kMinDeviceSize) return TooSmall(path_, size);
    limits_ = BlockDeviceLimits(medium_->blocks());
    return options.force ? Status::OK() : CheckUnused();
  }

  DeviceLimits limits() const override { return limits_; }

  Status Format(std::shared_ptr<Device>* device) override {
    return CatchShortage(path_, [&] {
      std::string wiped;
      KVRAID_RETURN_IF_ERROR(ProbeSignatures(path_, /*wipe=*/true, &wiped));
      KVRAID_RETURN_IF_ERROR(WithContext(path_, FormatBlockDevice(*medium_)));
      return WithContext(path_, OpenBlockDevice(std::move(medium_), device));
    });
  }

  Status Erase() override {
    return WithContext(path_, Superblock::Erase(*medium_));
  }

  void Keep() override { undo_ = Undo::kNothing; }

 private:
  // What the destructor does to a file that MakeFile() made or filled out.
  enum class Undo { kNothing, kRemove, kEmpty };

  Status MakeFile(uint64_t size, bool exists) {
    std::error_code ignored;
    const fs::path directory =
        fs::weakly_canonical(fs::absolute(path_, ignored), ignored)
            .parent_path();
    // A mistyped drive must not become a file in memory.
    const std::string place = directory.string() + "/";
    if (place.starts_with("/dev/") && !place.starts_with("/dev/shm/")) {
      return Status::PathNotFound(path_, "no such drive");
    }
    if (size == 0) {
      return Status::InvalidArgument(
          path_, std::string(exists ? "is empty" : "does not exist") +
                     "; give --size to make a file there");
    }
    if (size < kMinDeviceSize) return TooSmall(path_, size);
    const FileDescriptor fd =
        OpenPath(path_, O_RDWR | (exists ? 0 : O_CREAT | O_EXCL));
    if (!fd.valid()) return OpeningError(path_, errno);
    undo_ = exists ? Undo::kEmpty : Undo::kRemove;
    const auto length = static_cast<off_t>(size);
    if (Uninterrupted([&] { return fallocate(fd.get(), 0, 0, length); }) != 0 &&
        (errno != EOPNOTSUPP ||
         Uninterrupted([&] { return ftruncate(fd.get(), length); }) != 0)) {
      return OpeningError(path_, errno);
    }
    const FileDescriptor parent = OpenPath(directory, O_RDONLY);
    if (!parent.valid() ||
        Uninterrupted([&] { return fsync(fd.get()); }) != 0 ||
        Uninterrupted([&] { return fsync(parent.get()); }) != 0) {
      return OpeningError(path_, errno);
    }
    return Status::OK();
  }

  // Whether the device is formatted, but surely has no objects. A device is
  // left like that when it is removed from its array, or if the power fails
  // while it is being added. A damaged index proves nothing.
  bool IsEmptyDevice(const Superblock& superblock) {
    IndexLog log(*medium_, superblock);
    RecoveredIndex index;
    return RecoverIndex(*medium_, superblock, log, &index).ok() &&
           index.log_is_whole && index.unverified_keys.empty() &&
           index.table.size() == 0;
  }

  Status CheckUnused() {
    std::string found;
    KVRAID_RETURN_IF_ERROR(ProbeSignatures(path_, /*wipe=*/false, &found));
    Superblock superblock;
    const Status status = Superblock::Read(*medium_, &superblock);
    if (status.IsIOError() || status.IsTryAgain())
      return WithContext(path_, status);
    if (status.ok() && IsEmptyDevice(superblock)) return Status::OK();
    if (!status.IsNotFound()) found = "part of a KVRAID array";
    if (found.empty()) return Status::OK();
    return Status::InvalidArgument(
        path_, "holds " + found + "; give --force to overwrite it");
  }

  const std::string path_;
  std::unique_ptr<Medium> medium_;
  DeviceLimits limits_;
  Undo undo_ = Undo::kNothing;
};

}  // namespace

Status PrepareBlockDevice(const std::string& path,
                          const NewDeviceOptions& options,
                          std::unique_ptr<NewDevice>* prepared) {
  auto device = std::make_unique<NewBlockDevice>(path);
  KVRAID_RETURN_IF_ERROR(device->Prepare(options));
  *prepared = std::move(device);
  return Status::OK();
}

}  // namespace kvraid
