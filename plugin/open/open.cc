#include "plugin/open/open.h"

#include <rocksdb/file_system.h>

#include <utility>

#include "mapping/compat/rocksdb_version.h"
#include "mapping/compat/silent_logger.h"
#include "mapping/fs/array_file_system.h"
#include "plugin/db/option_rules.h"
#include "plugin/db/packed_db.h"
#include "plugin/env/env_probe.h"
#include "plugin/env/follower.h"
#include "plugin/env/guest_db.h"
#include "plugin/env/process.h"
#include "plugin/open/room_to_open.h"
#include "plugin/open/unreadable_files.h"
#include "plugin/open/wal_directory.h"

namespace kvraid {
namespace {

using rocksdb::DB;
using Descriptors = PackedDb::Descriptors;
using Handles = PackedDb::Handles;

// Set by FilesModeOnly.
thread_local const char* files_mode_reason = nullptr;
// The database for which OpenRequest::open is running on this thread. The next
// DB::Open() of that name is left to RocksDB, so that the hook does not
// recurse.
thread_local const std::string* being_opened = nullptr;

// Opens the database with `request.open`, or else with RocksDB's own function.
// `packed` says that it is the tree of a packed database.
Status OpenPlain(const OpenRequest& request, const rocksdb::DBOptions& options,
                 const std::string& name, const Descriptors& families,
                 Handles* handles, DB** db, bool packed = false) {
  if (request.open) {
    being_opened = &name;
    Status status = request.open(packed, options, families, db);
    being_opened = nullptr;
    return status;
  }
  using Open = Status(const rocksdb::DBOptions&, const std::string&,
                      const Descriptors&, Handles*, OpenedDb*);
  using OpenForReadOnly = Status(const rocksdb::DBOptions&, const std::string&,
                                 const Descriptors&, Handles*, OpenedDb*, bool);
  static Open* const open = Original<Open>(&DB::Open);
  static OpenForReadOnly* const open_for_read_only =
      Original<OpenForReadOnly>(&DB::OpenForReadOnly);
  if (!request.read_only)
    return open(options, name, families, handles, Into(db));
  return OpenWithWholeLogs(
      [&] {
        return open_for_read_only(options, name, families, handles, Into(db),
                                  request.error_if_wal_file_exists);
      },
      handles, db);
}

std::string NameOfFileSystem(rocksdb::Env* env) {
  return env->GetFileSystem()->Name();
}

// This and the next function compare pointers, because a file system wrapper
// may take its target's name.
bool HasMountedFileSystem(rocksdb::Env* env) {
  return env->GetFileSystem() == MountedFileSystem();
}

bool HasUriFileSystem(rocksdb::Env* env) {
  return NameOfFileSystem(env) == kUriFileSystemName &&
         env->GetFileSystem()->Inner() == MountedFileSystem().get();
}

// Whether the array at `root` has the option `values_bypass_file_system` set.
bool ValuesMayBypass(const std::string& root) {
  std::unique_ptr<HostDirectory> directory;
  ArrayOptions options;
  return HostDirectory::Open(root, Role::kReader, &directory).ok() &&
         directory->ReadOptions(&options).ok() &&
         *options.values_bypass_file_system;
}

// Returns what rules out a packed database with these options, or an empty
// string if nothing does.
std::string Obstacle(const rocksdb::DBOptions& options,
                     const Descriptors& families, const std::string& name) {
  if (files_mode_reason != nullptr) return files_mode_reason;
  std::string obstacle = WhyNotPacked(options, name);
  for (const rocksdb::ColumnFamilyDescriptor& family : families) {
    if (obstacle.empty()) obstacle = WhyNotPacked(family.options, name);
  }
  // A file system of the application's may encrypt, say, and values on an array
  // would not pass through it.
  if (const std::string root = Mounts().RootOf(name);
      obstacle.empty() && !root.empty() && !HasMountedFileSystem(options.env) &&
      (HasUriFileSystem(options.env) ||
       !(ValuesMayBypass(root) ||
         LeavesFilesAlone(options.env, MountedEnv(), name)))) {
    obstacle = "the file system " + NameOfFileSystem(options.env) +
               " (without values_bypass_file_system)";
  }
  return obstacle;
}

// Fails if the file system of `env` bypasses the array at `root` and leads to
// the host, as one of the application's own may. Only the host has the array's
// device list, so seeing that file gives it away.
Status CheckReachesArray(rocksdb::Env* env, const std::string& root) {
  if (!env->FileExists(ChildOf(root, HostDirectory::kDeviceList)).ok())
    return Status::OK();
  return Status::InvalidArgument(
      "the file system " + NameOfFileSystem(env) +
          " does not lead to the array",
      "build it on FileSystem::Default(), with KVRAID linked before RocksDB");
}

// Whether the directory has a store with values in it. If it has lost its tree,
// those values must not be taken for a new database's garbage.
bool HasValues(const ResolvedPath& resolved) {
  std::unique_ptr<ValueStore> store;
  return resolved.on_array() &&
         OpenStoreOf(resolved.mount->volume(),
                     ChildOf(resolved.path, kValuesName), &store)
             .ok() &&
         !store->empty();
}

// Whether to open the database as a guest, without taking the array. A reader
// does so unless this process holds the array anyway. The exception is a backup
// that was restored while keeping the WALs that were there, and has not been
// opened for writing since: only the holder can tell which values are that
// database's own.
bool OpensAsGuest(const OpenRequest& request, const rocksdb::DBOptions& options,
                  const std::string& name) {
  const std::string root = Mounts().RootOf(name);
  if (!request.read_only || root.empty() || Mounts().Find(root)) return false;
  const std::string wals = WalDirectoryOf(options, name);
  return !MountedEnv()->FileExists(ChildOf(wals, kKeptValuesName)).ok();
}

// Opens a database in files mode, with its options fitted to the array's size.
// Its LOG gets the `reason` for that mode.
Status OpenInFilesMode(const OpenRequest& request, rocksdb::DBOptions options,
                       const std::string& name, const ResolvedPath& resolved,
                       Descriptors families, const std::string& reason,
                       Handles* handles, DB** db) {
  const bool read_only = request.read_only;
  const uint64_t capacity = resolved.mount->array().DataCapacity();
  FitToArray(capacity, &options);
  for (rocksdb::ColumnFamilyDescriptor& family : families) {
    FitToArray(capacity, &family.options);
  }
  std::vector<std::string> brought;
  if (!read_only) {
    const bool exists =
        resolved.mount->volume().Exists(ChildOf(resolved.path, kCurrentName));
    KVRAID_RETURN_IF_ERROR(
        MakeRoomToOpen(resolved, exists, families.size(), &options));
    if (exists && !resolved.mount->IsLocked(resolved.path))
      KVRAID_RETURN_IF_ERROR(BringWals(options, name, &brought));
  }
  KVRAID_RETURN_IF_ERROR(
      OpenPlain(request, options, name, families, handles, db));
  for (const std::string& wal : brought)
    options.env->DeleteFile(wal).PermitUncheckedError();
  if (!read_only) SaveDirectories(resolved, options, families);
  const std::shared_ptr<rocksdb::Logger> log = (*db)->GetDBOptions().info_log;
  rocksdb::Warn(log, "[kvraid] files mode, with values in the LSM tree: %s",
                reason.c_str());
  if (log) log->Flush();
  return Status::OK();
}

}  // namespace

Status OpenDefaultFamily(
    const rocksdb::Options& options,
    const std::function<Status(const Descriptors&, Handles*)>& open) {
  Handles handles;
  Status status =
      open({{rocksdb::kDefaultColumnFamilyName, options}}, &handles);
  if (status.ok()) delete handles.front();
  return status;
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
  if (being_opened != nullptr && *being_opened == name) {
    being_opened = nullptr;
    return OpenPlain(request, user_options, name, families, handles, db);
  }
  KVRAID_RETURN_IF_ERROR(CheckRocksDbVersion());
  const std::string root = Mounts().RootOf(name);
  const bool as_guest = OpensAsGuest(request, user_options, name);
  ResolvedPath resolved;
  if (!as_guest) KVRAID_RETURN_IF_ERROR(Mounts().Resolve(name, &resolved));
  if (resolved.on_array() && !resolved.Exists())
    KVRAID_RETURN_IF_ERROR(resolved.mount->mirror().CheckName(resolved.path));
  rocksdb::DBOptions options = user_options;
  if (as_guest) options.create_if_missing = false;
  DatabaseMode mode = DatabaseMode::kAbsent;
  const Status inspected = Inspect(name, &options.env, &mode);
  if (root.empty() && mode != DatabaseMode::kPacked) {
    if (!request.array_only) {
      return OpenPlain(request, user_options, name, families, handles, db);
    }
    return Status::InvalidArgument(
        name,
        "is not on a KVRAID array; see `kvraid create` and `kvraid assemble`");
  }
  KVRAID_RETURN_IF_ERROR(inspected);
  if (!root.empty())
    KVRAID_RETURN_IF_ERROR(CheckReachesArray(options.env, root));

  if (mode == DatabaseMode::kPacked && HasUriFileSystem(options.env))
    options.env = MountedEnv();
  if (request.read_only && HasWalsBesideIt(options, name))
    options.wal_dir.clear();
  if (request.read_only && resolved.on_array())
    KVRAID_RETURN_IF_ERROR(
        resolved.mount->mirror().CheckSettled(resolved.path));
  std::string obstacle = Obstacle(options, families, name);
  if (mode == DatabaseMode::kPacked) {
    if (!obstacle.empty()) return NeedsFilesMode(obstacle);
    if (!request.repairing &&
        options.env->FileExists(PathIn(name, kRepairName)).ok()) {
      return Status::Corruption("the repair of " + name + " was cut short",
                                "run `kvraid repair` again");
    }

  } else if (mode == DatabaseMode::kFiles) {
    obstacle = "it was made so";
  } else if (HasValues(resolved)) {
    return Status::Corruption(name + " has values but no CURRENT file",
                              "see `kvraid repair`, or destroy it");
  } else if (request.read_only || !options.create_if_missing) {
    // There is no database and none may be created, so RocksDB gives the error.
    return OpenPlain(request, options, name, families, handles, db);
  }
  const auto open_packed = [&](const rocksdb::DBOptions& packed_options,
                               const std::shared_ptr<RemoteStore>& remote) {
    const Values::Access access = request.read_only ? Values::Access::kReadOnly
                                  : mode == DatabaseMode::kPacked
                                      ? Values::Access::kReadWrite
                                      : Values::Access::kCreate;
    return PackedDb::Open(
        packed_options, name, families, resolved, remote, access,
        [&](const rocksdb::DBOptions& tree_options,
            const Descriptors& tree_families, Handles* tree_handles,
            DB** tree) {
          return OpenPlain(request, tree_options, name, tree_families,
                           tree_handles, tree, /*packed=*/true);
        },
        handles, db);
  };
  if (request.secondary_path) {
    std::shared_ptr<Follower> follower;
    if (as_guest) {
      // Writing the LOG to an array would take that array, and so keep the
      // primary out.
      const std::string& logs = options.db_log_dir.empty()
                                    ? *request.secondary_path
                                    : options.db_log_dir;
      if (!options.info_log && !Mounts().RootOf(logs).empty())
        options.info_log = std::make_shared<SilentLogger>();
      KVRAID_RETURN_IF_ERROR(Follower::Open(options, name, &follower));
      options.env = follower->env();
    }
    KVRAID_RETURN_IF_ERROR(
        open_packed(options, follower ? follower->store() : nullptr));
    PackedDb::Under(*db)->BeSecondary(follower);
    return Status::OK();
  }
  if (as_guest) {
    return OpenAsGuest(
        options, name, request.flush_writer,
        [&](const rocksdb::DBOptions& redirected,
            const std::shared_ptr<RemoteStore>& remote) {
          return obstacle.empty() ? open_packed(redirected, remote)
                                  : OpenPlain(request, redirected, name,
                                              families, handles, db);
        },
        db);
  }
  if (!request.read_only)
    KVRAID_RETURN_IF_ERROR(CheckLogsReadable(name, options));
  if (!obstacle.empty()) {
    // An unfinished attempt to create a packed database may have left an empty
    // inode of values.
    if (mode == DatabaseMode::kAbsent) {
      resolved.mount->volume()
          .Remove(ChildOf(resolved.path, kValuesName))
          .PermitUncheckedError();
    }
    return OpenInFilesMode(request, options, name, resolved, families, obstacle,
                           handles, db);
  }

  if (!request.read_only)
    KVRAID_RETURN_IF_ERROR(MakeRoomToOpen(
        resolved, mode == DatabaseMode::kPacked, families.size(), &options));
  const auto open = [&] { return open_packed(options, nullptr); };
  // If the database is open already, this open must fail before it touches the
  // values, and RocksDB's own lock comes too late for that.
  return resolved.on_array() && !request.read_only
             ? resolved.mount->OpenAlone(resolved.path, open)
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
