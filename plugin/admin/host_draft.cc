#include "plugin/admin/host_draft.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>
#include <cstdio>
#include <filesystem>

#include "devices/base/host_files.h"
#include "devices/base/system_call.h"
#include "kvraid/log/name_table.h"

namespace kvraid {

namespace fs = std::filesystem;

HostDraft::~HostDraft() {
  std::error_code ignored;
  if (lock_.valid()) fs::remove_all(folder_, ignored);
}

Status HostDraft::Begin() {
  std::error_code error;
  if (ExistsOnHost(target_) &&
      !(fs::is_directory(target_, error) && fs::is_empty(target_, error)))
    return Status::InvalidArgument(target_, "exists already");
  if (const std::string parent(ParentOf(target_));
      !fs::is_directory(parent + "/", error))
    return ErrnoStatus(parent, ENOENT);
  KVRAID_RETURN_IF_ERROR(MakeHostDirectory(folder_));
  FileDescriptor lock = OpenPath(folder_, O_RDONLY | O_DIRECTORY | O_NOFOLLOW);
  if (!lock.valid()) return ErrnoStatus(folder_, errno);
  Status status = lock.Lock(folder_, DeviceAccess::kExclusive, /*waits=*/false);
  // The lock is also of no use if its last owner has finished and deleted the
  // folder since it was opened here.
  if (struct stat info{};
      status.IsBusy() || (fstat(lock.get(), &info) == 0 && info.st_nlink == 0))
    return Status::IOError(target_, "is being made by another process");
  KVRAID_RETURN_IF_ERROR(status);
  lock_ = std::move(lock);
  fs::remove_all(path(), error);
  return error ? ErrnoStatus(path(), error.value()) : Status::OK();
}

Status HostDraft::Publish() const {
  return std::rename(path().c_str(), target_.c_str()) == 0
             ? SyncNameOf(target_)
             : ErrnoStatus(target_, errno);
}

}  // namespace kvraid
