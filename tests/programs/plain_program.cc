// A RocksDB program that knows nothing of KVRAID, for `kvraid run`.
//
// - `write DB FIRST` puts keys from FIRST on, and prints each that returned.
// - `check DB COUNT` checks the first COUNT of them.
// - `ttl DB` uses DBWithTTL.
// - `optimistic DB` uses OptimisticTransactionDB.
// - `mapped DB` writes with allow_mmap_writes.

#include <rocksdb/db.h>
#include <rocksdb/utilities/db_ttl.h>
#include <rocksdb/utilities/optimistic_transaction_db.h>
#include <rocksdb/utilities/transaction.h>

#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string>
#include <thread>

#include "mapping/compat/rocksdb_version.h"

namespace {

using rocksdb::Status;

void Must(const Status& status) {
  if (status.ok()) return;
  std::printf("%s\n", status.ToString().c_str());
  std::exit(1);
}

std::string ValueOf(int number) {
  std::string value(number % 997 == 0 ? 300'000 : number * 7919U % 4000, '\0');
  for (size_t i = 0; i < value.size(); i += 8)
    value[i] = static_cast<char>(i * number >> 5);
  return value;
}

void MustHave(rocksdb::DB& db, int number) {
  std::string value;
  Must(db.Get({}, std::to_string(number), &value));
  Must(value == ValueOf(number) ? Status::OK()
                                : Status::Corruption("wrong value"));
}

void UseTtl(const rocksdb::Options& options, const std::string& path) {
  rocksdb::DBWithTTL* opened = nullptr;
  Must(rocksdb::DBWithTTL::Open(options, path, &opened, /*ttl=*/100'000));
  const std::unique_ptr<rocksdb::DBWithTTL> db(opened);
  Must(db->Put({}, "1", ValueOf(1)));
  Must(db->CompactRange({}, nullptr, nullptr));
  MustHave(*db, 1);
  rocksdb::ColumnFamilyHandle* brief = nullptr;
  Must(db->CreateColumnFamilyWithTtl(options, "brief", &brief, /*ttl=*/1));
  const std::unique_ptr<rocksdb::ColumnFamilyHandle> handle(brief);
  Must(db->Put({}, brief, "1", ValueOf(1)));
  std::this_thread::sleep_for(std::chrono::seconds(2));
  Must(db->CompactRange({}, brief, nullptr, nullptr));
  std::string value;
  Must(db->Get({}, brief, "1", &value).IsNotFound()
           ? Status::OK()
           : Status::Corruption("it lives on"));
}

void UseOptimistic(const rocksdb::Options& options, const std::string& path) {
  rocksdb::OptimisticTransactionDB* opened = nullptr;
  Must(rocksdb::OptimisticTransactionDB::Open(options, path, &opened));
  const std::unique_ptr<rocksdb::OptimisticTransactionDB> db(opened);
  const std::unique_ptr<rocksdb::Transaction> transaction(
      db->BeginTransaction({}));
  Must(transaction->Put("1", ValueOf(1)));
  Must(transaction->Commit());
  MustHave(*db, 1);
}

}  // namespace

int main(int argc, char** argv) {
  const std::string mode = argv[1];
  const int number = argc > 3 ? std::stoi(argv[3]) : 0;
  rocksdb::Options options;
  options.create_if_missing = true;
  options.compression = rocksdb::kNoCompression;
  options.write_buffer_size = 256 << 10;
  options.allow_mmap_writes = mode == "mapped";
  if (mode == "ttl" || mode == "optimistic") {
    (mode == "ttl" ? UseTtl : UseOptimistic)(options, argv[2]);
    return 0;
  }
  rocksdb::DB* opened = nullptr;
  Must(mode == "check"
           ? rocksdb::DB::OpenForReadOnly(options, argv[2],
                                          kvraid::Into(&opened))
           : rocksdb::DB::Open(options, argv[2], kvraid::Into(&opened)));
  const std::unique_ptr<rocksdb::DB> db(opened);
  for (int i = 0; mode == "check" && i < number; ++i) MustHave(*db, i);
  for (int i = number; mode == "write"; ++i) {
    Must(db->Put({}, std::to_string(i), ValueOf(i)));
    std::printf("%d\n", i);
    std::fflush(stdout);
  }
  Must(mode == "mapped" ? db->Put({}, "key", "value") : Status::OK());
  Must(mode == "mapped" ? db->Flush({}) : Status::OK());
  return 0;
}
