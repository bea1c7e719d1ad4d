// An array on simulated drives, that a test can pull, break and power off.

#ifndef KVRAID_TESTS_SUPPORT_TEST_ARRAY_H_
#define KVRAID_TESTS_SUPPORT_TEST_ARRAY_H_

#include <rocksdb/db.h>
#include <rocksdb/utilities/optimistic_transaction_db.h>
#include <rocksdb/utilities/transaction_db.h>

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "mapping/mount/mount.h"
#include "tests/support/faulty_device.h"
#include "tests/support/power_loss.h"

namespace kvraid::testing {

enum class DriveKind {
  kBlock,      // The block back end, on a simulated disk.
  kMemory,     // Keys and values, with ranged reads.
  kKeyValue,   // 16-byte keys, 4 KiB values, whole reads, and torn writes.
  kNvmeSmall,  // The NVMe back end on its controller model, with 4 KiB values.
  kNvmeLarge,  // The same with 2 MiB.
};

struct ArraySetup {
  std::string name = "Default";  // Of the test's instance.
  DriveKind drives = DriveKind::kMemory;
  Geometry geometry;
  std::string settings;
  int extra_slots = 0;
  int spares = 0;
  uint64_t drive_size = uint64_t{64} << 20;
};

void PrintTo(const ArraySetup& setup, std::ostream* out);
std::string SetupName(const ::testing::TestParamInfo<ArraySetup>& info);

// A new drive of that kind, formatted.
std::unique_ptr<SimulatedDrive> MakeDrive(const ArraySetup& setup,
                                          PowerSupply& power);

// RocksDB rests for a second after a flush or a compaction fails. This Env does
// not.
rocksdb::Env* RestlessEnv();

// An open database and its handles, closed in the right order.
class Database {
 public:
  Database() = default;
  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;
  ~Database() { Close(); }

  // Through kvraid::Open, or with `plain` RocksDB's own. It creates what is
  // missing.
  Status Open(const rocksdb::Options& options, const std::string& path,
              const std::vector<std::string>& families = {"default"},
              bool plain = false);
  Status Open(const rocksdb::DBOptions& options, const std::string& path,
              const std::vector<rocksdb::ColumnFamilyDescriptor>& families,
              bool read_only);
  Status OpenForReadOnly(const rocksdb::Options& options,
                         const std::string& path);
  // Through TransactionDB::Open(), or OptimisticTransactionDB's.
  Status OpenForTransactions(
      const rocksdb::DBOptions& options, const std::string& path,
      const std::vector<rocksdb::ColumnFamilyDescriptor>& families,
      bool optimistic, const rocksdb::TransactionDBOptions& locking = {});
  void Close();

  // Each is null unless it was opened so.
  rocksdb::TransactionDB* pessimistic() const { return pessimistic_; }
  rocksdb::OptimisticTransactionDB* optimistic() const { return optimistic_; }
  std::unique_ptr<rocksdb::Transaction> Begin(
      const rocksdb::WriteOptions& options = {}) const;

  rocksdb::DB* get() const { return db_; }
  rocksdb::DB* operator->() const { return db_; }
  std::vector<rocksdb::ColumnFamilyHandle*>& handles() { return handles_; }

  // The value, or the status as text.
  std::string Get(const std::string& key,
                  const rocksdb::ReadOptions& options = {}) const;
  uint64_t Property(const std::string& name) const;

 private:
  rocksdb::DB* db_ = nullptr;
  rocksdb::TransactionDB* pessimistic_ = nullptr;
  rocksdb::OptimisticTransactionDB* optimistic_ = nullptr;
  std::vector<rocksdb::ColumnFamilyHandle*> handles_;
};

using Contents = std::map<std::string, std::string>;

// Puts `count` keys, "key00000" on from `first`, with values in that range of
// sizes.
Status Fill(rocksdb::DB* db, Random& random, int first, int count, size_t least,
            size_t most, Contents* model);
std::string KeyOf(int number);
// By a scan, and by a Get of each key.
::testing::AssertionResult Holds(rocksdb::DB* db, const Contents& model,
                                 const rocksdb::ReadOptions& options = {});
// Waits for what a background thread is to bring about.
::testing::AssertionResult Eventually(const std::function<bool()>& condition);

// No compression, and no cache, so that reads reach the devices.
rocksdb::Options TestOptions();

class TestArray {
 public:
  explicit TestArray(const ArraySetup& setup = {});
  TestArray(const TestArray&) = delete;
  TestArray& operator=(const TestArray&) = delete;
  ~TestArray();

  const std::string& path() const { return path_; }
  std::string operator/(std::string_view name) const {
    return path_ + "/" + std::string(name);
  }
  const TempDirectory& host() const { return host_; }
  // Drives past the first ones come into being when they are prepared.
  std::string DrivePath(int drive) const {
    return host_ / ("drive" + std::to_string(drive));
  }
  const DeviceSource& source() const { return source_; }

  Status Open();
  // Nothing may be open on it.
  void Close();
  const std::shared_ptr<Mount>& mount() const { return mount_; }
  Array& array() const { return mount_->array(); }
  // Collects the garbage of the open database `name`.
  Status Collect(const std::string& name = "db");
  Status Rebuild(RepairReport* report = nullptr);
  // Bytes that the open devices say are in use.
  uint64_t DeviceBytes();

  PowerSupply& power() { return power_; }
  SimulatedDrive& drive(int number);
  // As it was last opened.
  std::shared_ptr<FaultyDevice> device(int number);
  // Which drives cannot be opened.
  void SetMissing(const std::vector<int>& drives);
  void SwapPaths(int one, int other);
  // With the power off and the array closed: loses caches and staging.
  void LoseCaches(Random& random);

 private:
  class NewDrive;
  struct Bay {
    std::unique_ptr<SimulatedDrive> drive;
    std::weak_ptr<FaultyDevice> device;
    bool missing = false;
  };

  Status OpenDrive(const std::string& path, std::shared_ptr<Device>* device);

  const ArraySetup setup_;
  TempDirectory host_;
  const std::string path_ = host_ / "array";
  PowerSupply power_;
  Mutex mutex_;
  std::map<std::string, Bay> bays_ GUARDED_BY(mutex_);
  DeviceSource source_;
  std::shared_ptr<Mount> mount_;
};

// Makes a RocksDB checkpoint at `path`. Without `flush` it copies the WAL.
Status CheckpointTo(rocksdb::DB* db, const std::string& path, bool flush);

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_TEST_ARRAY_H_
