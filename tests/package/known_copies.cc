#include "tests/package/known_copies.h"

#include <rocksdb/utilities/backup_engine.h>
#include <rocksdb/utilities/checkpoint.h>

#include <chrono>
#include <map>
#include <memory>
#include <thread>

#define RETURN_IF_ERROR(call) \
  if (Status failure = (call); !failure.ok()) return failure

namespace kvraid::known_copies {
namespace {

using Contents = std::map<std::string, std::string>;
using Db = std::unique_ptr<rocksdb::DB>;

constexpr int kKeys = 400;
// The database goes through rounds 0 to 3. A copy of round 1 goes on to this.
constexpr int kRoundOfFork = 9;
// Two fifths of what six devices of 64 MiB hold.
constexpr int kFilledKeys = 1700;
constexpr size_t kFilledSize = 60'000;

std::string Key(int number) { return "key" + std::to_string(1000 + number); }

// It compresses well, so that the archives are small.
std::string Value(int number, int round, size_t size) {
  std::string value = Key(number) + " of round " + std::to_string(round);
  value.resize(size, static_cast<char>('a' + (number + round) % 26));
  return value;
}

// What a round writes. An empty value is a deletion.
Contents Changes(int round) {
  constexpr size_t kSizes[] = {30, 400, 2500, 7000, 3000, 20'000, 900};
  Contents changes;
  for (int number = 0; number < kKeys; ++number) {
    if (round > 0 && (number + round) % 4 == 0) continue;
    const size_t size =
        number % 200 == 1 ? 300'000 : kSizes[number % std::size(kSizes)];
    changes[Key(number)] =
        (number + round) % 31 == 0 ? "" : Value(number, round, size);
  }
  return changes;
}

Contents After(int round) {
  Contents contents = Changes(round);
  if (round > 0) contents.merge(After(round == kRoundOfFork ? 1 : round - 1));
  return contents;
}

Status Open(const std::string& path, Db* db, bool read_only = false) {
  rocksdb::Options options;
  options.create_if_missing = true;
  options.compression = rocksdb::kNoCompression;
  options.info_log_level = rocksdb::ERROR_LEVEL;
  rocksdb::DB* opened = nullptr;
  Status status = read_only ? kvraid::OpenForReadOnly(options, path, &opened)
                            : kvraid::Open(options, path, &opened);
  db->reset(opened);
  return status;
}

Status Apply(rocksdb::DB& db, int round) {
  for (const auto& [key, value] : Changes(round))
    RETURN_IF_ERROR(value.empty() ? db.Delete({}, key)
                                  : db.Put({}, key, value));
  return db.SyncWAL();
}

Status Compare(rocksdb::DB& db, Contents expected) {
  std::erase_if(expected,
                [](const auto& entry) { return entry.second.empty(); });
  Contents found;
  const std::unique_ptr<rocksdb::Iterator> entries(db.NewIterator({}));
  for (entries->SeekToFirst();
       entries->Valid() && !entries->key().starts_with("~"); entries->Next())
    found[entries->key().ToString()] = entries->value().ToString();
  RETURN_IF_ERROR(entries->status());
  return found == expected ? Status::OK()
                           : Status::Corruption(db.GetName(), "wrong contents");
}

Status OpenAndCompare(const std::string& path, int round, bool read_only) {
  Db db;
  RETURN_IF_ERROR(Open(path, &db, read_only));
  return Compare(*db, After(round));
}

Status MakeCheckpoint(rocksdb::DB& db, const std::string& path) {
  rocksdb::Checkpoint* made = nullptr;
  RETURN_IF_ERROR(rocksdb::Checkpoint::Create(&db, &made));
  return std::unique_ptr<rocksdb::Checkpoint>(made)->CreateCheckpoint(path);
}

Status OpenBackups(const std::string& path,
                   std::unique_ptr<rocksdb::BackupEngine>* engine) {
  rocksdb::BackupEngine* opened = nullptr;
  Status status = rocksdb::BackupEngine::Open(
      rocksdb::BackupEngineOptions(path), rocksdb::Env::Default(), &opened);
  engine->reset(opened);
  return status;
}

Status BackUp(rocksdb::DB& db, const std::string& place) {
  for (const char* name : {"/backups", "/array/backups"}) {
    std::unique_ptr<rocksdb::BackupEngine> engine;
    RETURN_IF_ERROR(OpenBackups(place + name, &engine));
    RETURN_IF_ERROR(engine->CreateNewBackup(&db));
  }
  return Status::OK();
}

// An idle database's groups are collected if they are half garbage.
Status AwaitMoves(rocksdb::DB& db) {
  for (int tries = 0; tries < 60; ++tries) {
    std::this_thread::sleep_for(std::chrono::seconds(1));
    uint64_t moved = 0;
    if (db.GetIntProperty("kvraid.gc-moved-bytes", &moved) && moved > 0)
      return Status::OK();
  }
  return Status::TimedOut("the collector has moved nothing");
}

Status CheckOnArray(const std::string& place, bool read_only) {
  for (const auto& [name, round] : {std::pair{"/array/db", 3},
                                    {"/array/fork", kRoundOfFork},
                                    {"/array/checkpoint", 2}})
    RETURN_IF_ERROR(OpenAndCompare(place + name, round, read_only));
  return Status::OK();
}

Status PutFilled(rocksdb::DB& db, int number) {
  return db.Put({}, Key(number), Value(number, 0, kFilledSize));
}

}  // namespace

Status Write(const std::string& place) {
  Db db;
  RETURN_IF_ERROR(Open(place + "/array/db", &db));
  RETURN_IF_ERROR(Apply(*db, 0));
  RETURN_IF_ERROR(Apply(*db, 1));
  RETURN_IF_ERROR(AwaitMoves(*db));
  RETURN_IF_ERROR(BackUp(*db, place));
  RETURN_IF_ERROR(MakeCheckpoint(*db, place + "/array/fork"));
  RETURN_IF_ERROR(Apply(*db, 2));
  RETURN_IF_ERROR(BackUp(*db, place));
  RETURN_IF_ERROR(MakeCheckpoint(*db, place + "/array/checkpoint"));
  RETURN_IF_ERROR(MakeCheckpoint(*db, place + "/checkpoint"));
  Db fork;
  RETURN_IF_ERROR(Open(place + "/array/fork", &fork));
  RETURN_IF_ERROR(Apply(*fork, kRoundOfFork));
  fork.reset();
  return Apply(*db.release(), 3);
}

Status CheckReadOnly(const std::string& place) {
  return CheckOnArray(place, /*read_only=*/true);
}

Status Check(const std::string& place) {
  RETURN_IF_ERROR(CheckOnArray(place, /*read_only=*/false));
  RETURN_IF_ERROR(OpenAndCompare(place + "/checkpoint", 2, /*read_only=*/true));
  const std::string restored = place + "/array/restored";
  for (const char* name : {"/backups", "/array/backups"}) {
    std::unique_ptr<rocksdb::BackupEngine> engine;
    RETURN_IF_ERROR(OpenBackups(place + name, &engine));
    for (const int round : {1, 2}) {
      RETURN_IF_ERROR(engine->RestoreDBFromBackup(round, restored, restored));
      RETURN_IF_ERROR(OpenAndCompare(restored, round, /*read_only=*/false));
    }
  }
  return Status::OK();
}

Status Fill(const std::string& place) {
  Db db;
  RETURN_IF_ERROR(Open(place + "/array/db", &db));
  // Each group is left with some live values, so none is freed unread.
  const auto scattered = [](int count) {
    return count < kFilledKeys ? count
                               : static_cast<int>(uint64_t{1} * count * count /
                                                  7 % kFilledKeys);
  };
  int count = 0;
  for (; count < 3 * kFilledKeys; ++count)
    RETURN_IF_ERROR(PutFilled(*db, scattered(count)));
  Status status;
  for (rocksdb::DB* open = db.release(); status.ok(); ++count) {
    if (count % kFilledKeys == 0) open->GetSnapshot();
    status = PutFilled(*open, scattered(count));
  }
  // Time for the array to commit by itself, since a sync may find no room.
  std::this_thread::sleep_for(std::chrono::seconds(2));
  return status.IsNoSpace() ? Status::OK() : status;
}

Status CheckFilled(const std::string& place) {
  Db db;
  RETURN_IF_ERROR(Open(place + "/array/db", &db));
  Contents expected;
  for (int number = 0; number < kFilledKeys; ++number)
    expected[Key(number)] = Value(number, 0, kFilledSize);
  RETURN_IF_ERROR(Compare(*db, expected));
  for (int number = 0; number < kFilledKeys; number += 2)
    RETURN_IF_ERROR(db->Delete({}, Key(number)));
  for (int number = 0; number < kFilledKeys; ++number)
    RETURN_IF_ERROR(PutFilled(*db, number));
  return Compare(*db, expected);
}

}  // namespace kvraid::known_copies
