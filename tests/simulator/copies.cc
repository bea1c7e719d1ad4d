#include "tests/simulator/copies.h"

#include <rocksdb/utilities/backup_engine.h>

#include <filesystem>

#include "tests/simulator/application.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {
namespace {

std::string CopyPath(const World& world, bool on_array) {
  return on_array ? world.array_path() + "/copy" : world.host / "copy";
}

// A process may have been killed while it made or destroyed one.
Status DestroyCopies(const World& world) {
  world.notes.has_copy = false;
  std::filesystem::remove_all(world.host / "copy");
  std::filesystem::remove_all(world.host / "copy.tmp");
  KVRAID_RETURN_IF_ERROR(
      rocksdb::DestroyDB(CopyPath(world, true) + ".tmp", {}));
  // A restore writes this, and DestroyDB does not know it.
  rocksdb::Env::Default()
      ->DeleteFile(CopyPath(world, true) + "/CURRENT.tmp")
      .PermitUncheckedError();
  return rocksdb::DestroyDB(CopyPath(world, true), {});
}

Status BackUpAndRestore(const World& world, rocksdb::DB* db,
                        const std::string& path, bool flush, bool with_wals) {
  rocksdb::BackupEngineOptions options(world.host / "backups");
  options.backup_log_files = with_wals;
  // A copy may have what a power cut then takes from the database, whose file
  // numbers come again with other contents.
  std::filesystem::remove_all(options.backup_dir);
  rocksdb::BackupEngine* opened = nullptr;
  options.sync = path.starts_with(world.array_path());
  KVRAID_RETURN_IF_ERROR(
      rocksdb::BackupEngine::Open(options, rocksdb::Env::Default(), &opened));
  const std::unique_ptr<rocksdb::BackupEngine> backups(opened);
  KVRAID_RETURN_IF_ERROR(backups->CreateNewBackup(db, flush));
  return backups->RestoreDBFromLatestBackup(path, path);
}

Status TryCopy(const World& world, rocksdb::DB* db, bool flush,
               Random& random) {
  world.Begin("taking a copy");
  KVRAID_RETURN_IF_ERROR(DestroyCopies(world));
  const History& history = world.notes.history;
  const bool logged = world.scenario.logging != Scenario::Logging::kNoWal;
  const bool backup = random.OneIn(2);
  const bool with_wals = !backup || random.OneIn(2);
  // An aged array has no room for a restored backup, which shares nothing.
  const bool on_array =
      backup ? world.scenario.age == Scenario::Age::kYoung && random.OneIn(2)
             : !random.OneIn(4);
  const std::string path = CopyPath(world, on_array);
  KVRAID_RETURN_IF_ERROR(
      backup ? BackUpAndRestore(world, db, path, flush, with_wals)
             : CheckpointTo(db, path, flush));

  world.Begin("checking a new copy");
  Instance copy;
  KVRAID_RETURN_IF_ERROR(
      copy.Open(world.scenario, path, /*read_only=*/random.OneIn(2), random));
  if (logged && !flush && !with_wals) {
    // Each family is as of its own last flush. But all of it must be there.
    KVRAID_RETURN_IF_ERROR(copy->VerifyChecksum());
    world.tally.Count(Event::kBackupWithoutWal);
    copy.Delete();
    return DestroyCopies(world);
  }
  size_t point = 0;
  KVRAID_RETURN_IF_ERROR(copy.FindPoint(history, &point));
  KVRAID_RETURN_IF_ERROR(CheckNothingLost(
      point, logged || flush ? history.length : history.promised));
  world.notes.copy = history.StateAt(point);
  KVRAID_RETURN_IF_ERROR(copy.CheckAll(world.notes.copy));
  KVRAID_RETURN_IF_ERROR(copy.Close());
  world.tally.Count(backup ? Event::kRestore : Event::kCheckpoint);
  world.notes.copy_is_on_array = on_array;
  world.notes.copy_is_backup = backup;
  world.notes.has_copy = true;
  return Status::OK();
}

}  // namespace

Status TakeAndCheckCopy(const World& world, rocksdb::DB* db, bool flush,
                        Random& random) {
  Status status = TryCopy(world, db, flush, random);
  // What it left would keep records that the model does not know of.
  if (status.IsNoSpace()) KVRAID_RETURN_IF_ERROR(DestroyCopies(world));
  return status;
}

Status CheckOldCopy(const World& world, Random& random) {
  if (world.notes.has_copy) {
    world.Begin("checking an old copy");
    Instance copy;
    KVRAID_RETURN_IF_ERROR(
        copy.Open(world.scenario, CopyPath(world, world.notes.copy_is_on_array),
                  /*read_only=*/random.OneIn(2), random));
    KVRAID_RETURN_IF_ERROR(copy.CheckAll(world.notes.copy));
    world.tally.Count(Event::kOldCopy);
  }
  world.Begin("destroying copies");
  return DestroyCopies(world);
}

}  // namespace kvraid::testing
