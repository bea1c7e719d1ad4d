#include "plugin/db/open.h"

#include <rocksdb/file_system.h>

#include <utility>

#include "mapping/fs/array_file_system.h"
#include "plugin/db/option_rules.h"
#include "plugin/db/packed_db.h"
#include "plugin/db/process.h"
#include "plugin/db/room_to_open.h"
#include "plugin/db/unreadable_files.h"

namespace kvraid {
namespace {

using rocksdb::DB;
using Descriptors = PackedDb::Descriptors;
using Handles = PackedDb::Handles;

thread_local const char* files_mode_reason = nullptr;

Status OpenPlain(const OpenRequest& request, const rocksdb::DBOptions& options,
                 const std::string& name, const Descriptors& families,
                 Handles* handles, DB** db) {
  using Open = Status(const rocksdb::DBOptions&, const std::string&,
                      const Descriptors&, Handles*, DB**);
  using OpenForReadOnly = Status(const rocksdb::DBOptions&, const std::string&,
                                 const Descriptors&, Handles*, DB**, bool);
  static Open* const open = Original<Open>(&DB::Open);
  static OpenForReadOnly* const open_for_read_only =
      Original<OpenForReadOnly>(&DB::OpenForReadOnly);
  if (!request.read_only) return open(options, name, families, handles, db);
  return OpenWithWholeLogs(
      [&] {
        return open_for_read_only(options, name, families, handles, db,
                                  request.error_if_wal_file_exists);
      },
      handles, db);
}

std::string NameOfFileSystem(rocksdb::Env* env) {
  return env->GetFileSystem()->Name();
}

// These go by identity, because a wrapper may take its target's name.
bool HasMountedFileSystem(rocksdb::Env* env) {
  return env->GetFileSystem() == MountedFileSystem();
}

bool HasUriFileSystem(rocksdb::Env* env) {
  return NameOfFileSystem(env) == kUriFileSystemName &&
         env->GetFileSystem()->Inner() == MountedFileSystem().get();
}

// Why the application's options rule out a packed database, or empty.
std::string Obstacle(const rocksdb::DBOptions& options,
                     const Descriptors& families, const Place& place) {
  if (files_mode_reason != nullptr) return files_mode_reason;
  std::string obstacle = WhyNotPacked(options, place);
  for (const rocksdb::ColumnFamilyDescriptor& family : families) {
    if (obstacle.empty()) obstacle = WhyNotPacked(family.options, place);
  }
  // It may encrypt, say, and values on an array would not pass through it.
  if (obstacle.empty() && place.on_array() &&
      !HasMountedFileSystem(options.env)) {
    obstacle = "the file system " + NameOfFileSystem(options.env);
  }
  return obstacle;
}

// A file system of the application's own may lead past the arrays to the host.
Status CheckReachesArray(rocksdb::Env* env, const Place& place) {
  if (!env->FileExists((place.mount->array().path() + "/")
                           .append(HostDirectory::kDeviceList))
           .ok()) {
    return Status::OK();
  }
  return Status::InvalidArgument(
      "the file system " + NameOfFileSystem(env) +
          " does not lead to the array",
      "build it on FileSystem::Default(), with KVRAID linked before RocksDB");
}

// Values with no mapping must not be taken for a new database's garbage.
bool HasValues(const Place& place) {
  std::unique_ptr<ValueStore> store;
  return OpenStoreOf(place.mount->volume(), ChildOf(place.path, kValuesName),
                     &store)
             .ok() &&
         !store->empty();
}

}  // namespace

Status OpenInFilesMode(rocksdb::DBOptions options, const std::string& name,
                       Descriptors families, const std::string& reason,
                       bool read_only, const FilesModeOpener& open) {
  Place place;
  DB* db = nullptr;
  KVRAID_RETURN_IF_ERROR(Mounts().Resolve(name, &place));
  if (!place.on_array()) return open(options, families, &db);
  const uint64_t capacity = place.mount->array().DataCapacity();
  FitToArray(capacity, &options);
  for (rocksdb::ColumnFamilyDescriptor& family : families) {
    FitToArray(capacity, &family.options);
  }
  if (!read_only) {
    PathInfo current;
    const bool exists = place.mount->volume()
                            .Stat(ChildOf(place.path, "CURRENT"), &current)
                            .ok();
    KVRAID_RETURN_IF_ERROR(
        MakeRoomToOpen(place, exists, families.size(), &options));
  }
  KVRAID_RETURN_IF_ERROR(open(options, families, &db));
  const std::shared_ptr<rocksdb::Logger> log = db->GetDBOptions().info_log;
  rocksdb::Warn(log, "[kvraid] files mode, with values in the LSM tree: %s",
                reason.c_str());
  if (log) log->Flush();
  return Status::OK();
}

FilesModeOnly::FilesModeOnly(const char* reason)
    : previous_(std::exchange(files_mode_reason, reason)) {}

FilesModeOnly::~FilesModeOnly() { files_mode_reason = previous_; }

Status Inspect(const std::string& name, rocksdb::Env** env,
               DatabaseMode* mode) {
  if ((*env)->GetFileSystem() == PosixFileSystem()) *env = MountedEnv();
  rocksdb::Env* reader = HasUriFileSystem(*env) ? MountedEnv() : *env;
  return DetectMode(*reader->GetFileSystem(), name, mode);
}

Status OpenDatabase(const OpenRequest& request,
                    const rocksdb::DBOptions& user_options,
                    const std::string& name, const Descriptors& families,
                    Handles* handles, DB** db) {
  *db = nullptr;
  handles->clear();
  KVRAID_RETURN_IF_ERROR(CheckRocksDbVersion());
  Place place;
  KVRAID_RETURN_IF_ERROR(Mounts().Resolve(name, &place));
  rocksdb::DBOptions options = user_options;
  DatabaseMode mode = DatabaseMode::kAbsent;
  const Status inspected = Inspect(name, &options.env, &mode);
  if (!place.on_array() && mode != DatabaseMode::kPacked) {
    if (!request.array_only) {
      return OpenPlain(request, user_options, name, families, handles, db);
    }
    return Status::InvalidArgument(
        name,
        "is not on a KVRAID array; see `kvraid create` and `kvraid assemble`");
  }
  KVRAID_RETURN_IF_ERROR(inspected);
  if (place.on_array())
    KVRAID_RETURN_IF_ERROR(CheckReachesArray(options.env, place));

  if (mode == DatabaseMode::kPacked && HasUriFileSystem(options.env))
    options.env = MountedEnv();
  std::string obstacle = Obstacle(options, families, place);
  if (mode == DatabaseMode::kPacked) {
    if (!obstacle.empty()) return NeedsFilesMode(obstacle);
    if (!request.repairing &&
        options.env->FileExists((name + "/").append(kRepairName)).ok()) {
      return Status::Corruption("the repair of " + name + " was cut short",
                                "run `kvraid repair` again");
    }

  } else if (mode == DatabaseMode::kFiles) {
    obstacle = "it was made so";
  } else if (HasValues(place)) {
    return Status::Corruption(name + " has values but no CURRENT file",
                              "see `kvraid repair`, or destroy it");
  } else if (request.read_only || !options.create_if_missing) {
    return OpenPlain(request, options, name, families, handles,
                     db);  // Refused.
  }
  if (!request.read_only)
    KVRAID_RETURN_IF_ERROR(CheckLogsReadable(name, options));
  if (!obstacle.empty()) {
    // Left empty by a packed database that was never completed.
    if (mode == DatabaseMode::kAbsent) {
      place.mount->volume()
          .Remove(ChildOf(place.path, kValuesName))
          .PermitUncheckedError();
    }
    return OpenInFilesMode(
        options, name, families, obstacle, request.read_only,
        [&](const rocksdb::DBOptions& fitted,
            const Descriptors& fitted_families, DB** opened) {
          Status status =
              OpenPlain(request, fitted, name, fitted_families, handles, db);
          *opened = *db;
          return status;
        });
  }

  if (!request.read_only)
    KVRAID_RETURN_IF_ERROR(MakeRoomToOpen(place, mode == DatabaseMode::kPacked,
                                          families.size(), &options));
  const Values::Access access = request.read_only ? Values::Access::kReadOnly
                                : mode == DatabaseMode::kPacked
                                    ? Values::Access::kReadWrite
                                    : Values::Access::kCreate;
  const auto open = [&] {
    return PackedDb::Open(
        options, name, families, place, access,
        [&](const rocksdb::DBOptions& tree_options,
            const Descriptors& tree_families, Handles* tree_handles,
            DB** tree) {
          return OpenPlain(request, tree_options, name, tree_families,
                           tree_handles, tree);
        },
        handles, db);
  };
  // A second instance must not touch the values before RocksDB refuses it.
  return place.on_array() && !request.read_only
             ? place.mount->OpenAlone(place.path, open)
             : open();
}

Status OpenDatabase(const OpenRequest& request, const rocksdb::Options& options,
                    const std::string& name, DB** db) {
  Descriptors families = {{rocksdb::kDefaultColumnFamilyName, options}};
  if (options.persist_stats_to_disk && !request.read_only) {
    families.emplace_back(rocksdb::kPersistentStatsColumnFamilyName, options);
  }
  Handles handles;
  KVRAID_RETURN_IF_ERROR(
      OpenDatabase(request, options, name, families, &handles, db));
  for (rocksdb::ColumnFamilyHandle* handle : handles) delete handle;
  return Status::OK();
}

}  // namespace kvraid
