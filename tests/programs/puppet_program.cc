// A RocksDB program that knows nothing of KVRAID, and does as its input says.
// It answers each line with one: "OK", or the error.
//
//   open | read | files PATH   for writing, for reading, or in files mode
//   follow PATH | catch_up     as a secondary instance
//   wal_dir PATH | no_wal | zstd   for the opens and the writes that follow
//   put | check FIRST COUNT GENERATION
//   merge | merged FIRST COUNT TEXT     `merged` expects generation 0 under it
//   backup | checkpoint | ship | destroy PATH
//   sync | flush | compact | close | property NAME

#include <rocksdb/db.h>
#include <rocksdb/file_system.h>
#include <rocksdb/utilities/backup_engine.h>
#include <rocksdb/utilities/checkpoint.h>

#include <iostream>
#include <memory>
#include <random>
#include <sstream>

#include "mapping/compat/rocksdb_version.h"
#include "tests/support/callbacks.h"

namespace {

using rocksdb::Status;

std::string KeyOf(int number) {
  return "key" + std::to_string(1'000'000 + number);
}

// Some stay in the tree, most are packed, and a few are split.
std::string ValueOf(int number, int generation) {
  std::mt19937_64 random(number * 1000L + generation);
  std::string value(number % 499 == 7 ? 200'000 : random() % 4000, '\0');
  for (size_t i = 0; i < value.size(); i += 4)
    value[i] = static_cast<char>(random());
  return value;
}

class Puppet {
 public:
  Puppet() {
    options_.create_if_missing = true;
    options_.compression = rocksdb::kNoCompression;
    options_.merge_operator = std::make_shared<kvraid::testing::Append>();
  }

  Status Obey(const std::string& verb, const std::string& rest) {
    if (verb == "open" || verb == "read" || verb == "files" || verb == "follow")
      return Open(verb, rest);
    if (verb == "destroy") return rocksdb::DestroyDB(rest, options_);
    if (verb == "wal_dir" || verb == "no_wal") {
      options_.wal_dir = rest;
      writing_.disableWAL = verb == "no_wal";
      return Status::OK();
    }
    if (verb == "zstd") {
      options_.compression = rocksdb::kZSTD;
      return Status::OK();
    }
    if (!db_) return Status::InvalidArgument("nothing is open");
    if (verb == "catch_up") return db_->TryCatchUpWithPrimary();
    if (verb == "sync") return db_->SyncWAL();
    if (verb == "flush") return db_->Flush({});
    if (verb == "compact") return db_->CompactRange({}, nullptr, nullptr);
    if (verb == "close") return std::exchange(db_, nullptr)->Close();
    if (verb == "backup") return BackUp(rest);
    if (verb == "checkpoint") return TakeCheckpoint(rest);
    if (verb == "ship") return Ship(rest);
    if (uint64_t number = 0; verb == "property")
      return db_->GetIntProperty(rest, &number) && number > 0
                 ? Status::OK()
                 : Status::NotFound(rest);
    return ForEachKey(verb, rest);
  }

 private:
  Status Open(const std::string& verb, const std::string& path) {
    rocksdb::Options options = options_;
    options.unordered_write = verb == "files";
    rocksdb::DB* db = nullptr;
    db_.reset();
    const std::string own = path + "-secondary";
    Status status =
        verb == "follow" ? rocksdb::DB::OpenAsSecondary(options, path, own,
                                                        kvraid::Into(&db))
        : verb == "read"
            ? rocksdb::DB::OpenForReadOnly(options, path, kvraid::Into(&db))
            : rocksdb::DB::Open(options, path, kvraid::Into(&db));
    db_.reset(db);
    return status;
  }

  Status ForEachKey(const std::string& verb, const std::string& rest) {
    int first = 0;
    int count = 0;
    std::string word;
    std::istringstream(rest) >> first >> count >> word;
    const bool merges = verb.starts_with("merge");
    Status status;
    for (int i = first; i < first + count && status.ok(); ++i) {
      const std::string wanted =
          merges ? ValueOf(i, 0) + word : ValueOf(i, std::stoi(word));
      std::string value = wanted;
      status = verb == "put"     ? db_->Put(writing_, KeyOf(i), wanted)
               : verb == "merge" ? db_->Merge(writing_, KeyOf(i), word)
                                 : db_->Get({}, KeyOf(i), &value);
      if (status.ok() && value != wanted)
        status = Status::Corruption("WRONG VALUE", KeyOf(i));
    }
    return status;
  }

  Status BackUp(const std::string& path) {
    rocksdb::BackupEngine* opened = nullptr;
    Status status = rocksdb::BackupEngine::Open(
        rocksdb::BackupEngineOptions(path), rocksdb::Env::Default(), &opened);
    return status.ok() ? std::unique_ptr<rocksdb::BackupEngine>(opened)
                             ->CreateNewBackup(db_.get())
                       : status;
  }

  Status TakeCheckpoint(const std::string& path) {
    rocksdb::Checkpoint* made = nullptr;
    Status status = rocksdb::Checkpoint::Create(db_.get(), &made);
    return status.ok()
               ? std::unique_ptr<rocksdb::Checkpoint>(made)->CreateCheckpoint(
                     path)
               : status;
  }

  // Copies what GetLiveFiles() names.
  Status Ship(const std::string& path) {
    std::vector<std::string> names;
    uint64_t manifest_size = 0;
    rocksdb::Env* env = rocksdb::Env::Default();
    Status status = db_->GetLiveFiles(names, &manifest_size);
    if (status.ok()) status = env->CreateDir(path);
    for (const std::string& name : names) {
      std::string bytes;
      if (status.ok())
        status = ReadFileToString(env, db_->GetName() + name, &bytes);
      if (status.ok()) status = WriteStringToFile(env, bytes, path + name);
    }
    return status;
  }

  rocksdb::Options options_;
  rocksdb::WriteOptions writing_;
  std::unique_ptr<rocksdb::DB> db_;
};

}  // namespace

int main() {
  Puppet puppet;
  for (std::string line; std::getline(std::cin, line);) {
    const size_t space = std::min(line.find(' '), line.size());
    std::cout << puppet
                     .Obey(line.substr(0, space),
                           line.substr(std::min(space + 1, line.size())))
                     .ToString()
              << std::endl;
  }
  return 0;
}
