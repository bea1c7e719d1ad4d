#include "mapping/directory/carried_wals.h"

#include <rocksdb/file_system.h>

#include <algorithm>
#include <cinttypes>
#include <cstdio>

#include "devices/base/host_files.h"
#include "mapping/directory/database_directory.h"

namespace kvraid {

Status FindCarriedWals(rocksdb::FileSystem& files, const std::string& database,
                       const std::string& wal_directory, CarriedWals* wals) {
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(files.GetChildren(database, {}, &names, nullptr));
  std::map<std::string, uint64_t> longest;
  for (const std::string& name : names) {
    uint64_t number = 0;
    uint64_t size = 0;
    if (!IsCarriedWalName(name) ||
        std::sscanf(&name[kCarriedWalPrefix.size()], "%" SCNu64 "-%" SCNu64,
                    &number, &size) != 2) {
      continue;
    }
    const std::string wal_name = "/" + WalName(number);
    const std::string path = NormalPath(wal_directory + wal_name);
    for (const std::string& own :
         {path, wal_directory + "/archive" + wal_name}) {
      if (!files.FileExists(own, {}, nullptr).ok()) continue;
      uint64_t own_size = 0;
      KVRAID_RETURN_IF_ERROR(files.GetFileSize(own, {}, &own_size, nullptr));
      longest[path] = std::max(longest[path], own_size);
    }
    if (size <= longest[path]) continue;
    longest[path] = size;
    (*wals)[path] = database + "/" + name;
  }
  return Status::OK();
}

Status RestoreCarriedWals(rocksdb::FileSystem& files,
                          const std::string& database,
                          const std::string& wal_directory) {
  CarriedWals wals;
  KVRAID_RETURN_IF_ERROR(
      FindCarriedWals(files, database, wal_directory, &wals));
  for (const auto& [path, carried] : wals) {
    KVRAID_RETURN_IF_ERROR(
        files.CreateDirIfMissing(wal_directory, {}, nullptr));
    KVRAID_RETURN_IF_ERROR(files.RenameFile(carried, path, {}, nullptr));
  }
  std::vector<std::string> names;
  KVRAID_RETURN_IF_ERROR(files.GetChildren(database, {}, &names, nullptr));
  for (const std::string& name : names) {
    if (!IsCarriedWalName(name)) continue;
    KVRAID_RETURN_IF_ERROR(
        files.DeleteFile(database + "/" + name, {}, nullptr));
  }
  return Status::OK();
}

Status ReadWhileWalsStay(rocksdb::FileSystem& files,
                         const std::string& wal_directory,
                         const std::function<Status()>& read) {
  constexpr int kMostAttempts = 100;
  for (int attempt = 0; attempt < kMostAttempts; ++attempt) {
    std::vector<std::string> names;
    // `read` will report the error.
    files.GetChildren(wal_directory, {}, &names, nullptr)
        .PermitUncheckedError();
    Status status = read();
    if (std::ranges::none_of(names, [&](const std::string& name) {
          return name.ends_with(".log") &&
                 files.FileExists(wal_directory + "/" + name, {}, nullptr)
                     .IsNotFound();
        }))
      return status;
  }
  return Status::TryAgain(wal_directory,
                          "its WALs are flushed faster than they can be read");
}

}  // namespace kvraid
