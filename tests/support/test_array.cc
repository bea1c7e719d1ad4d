#include "tests/support/test_array.h"

#include <kvraid/kvraid.h>
#include <rocksdb/table.h>
#include <rocksdb/utilities/checkpoint.h>

#include <algorithm>
#include <filesystem>
#include <thread>

#include "devices/memory_device.h"
#include "kvraid/setup/create.h"
#include "mapping/compat/rocksdb_version.h"
#include "mapping/directory/database_directory.h"
#include "plugin/env/process.h"
#include "tests/support/nvme_drive.h"

namespace kvraid::testing {

void PrintTo(const ArraySetup& setup, std::ostream* out) { *out << setup.name; }

std::string SetupName(const ::testing::TestParamInfo<ArraySetup>& info) {
  return info.param.name;
}

std::unique_ptr<SimulatedDrive> MakeDrive(const ArraySetup& setup,
                                          PowerSupply& power) {
  const uint64_t size = setup.drive_size;
  switch (setup.drives) {
    case DriveKind::kBlock:
      return std::make_unique<SimulatedDisk>(power, size);
    case DriveKind::kMemory:
      return std::make_unique<SimulatedKvDrive>(
          power, MemoryDevice::DefaultLimits(size));
    case DriveKind::kKeyValue:
      return std::make_unique<SimulatedKvDrive>(power,
                                                DeviceLimits{16, 4096, size});
    default:
      NvmeOptions options;
      options.max_value_size =
          setup.drives == DriveKind::kNvmeSmall ? 4096 : 2 << 20;
      options.capacity = size;
      options.volatile_cache = true;
      return std::make_unique<SimulatedNvmeDrive>(power, options);
  }
}

rocksdb::Env* RestlessEnv() {
  class Restless : public rocksdb::EnvWrapper {
   public:
    Restless() : EnvWrapper(Default()) {
      file_system_ = Default()->GetFileSystem();
    }
    void SleepForMicroseconds(int micros) override {
      EnvWrapper::SleepForMicroseconds(std::min(micros, 1000));
    }
  };
  static auto* const env = new Restless;
  return env;
}

Status Database::Open(const rocksdb::Options& options, const std::string& path,
                      const std::vector<std::string>& families, bool plain) {
  Close();
  rocksdb::DBOptions creating = options;
  creating.create_if_missing = true;
  creating.create_missing_column_families = true;
  std::vector<rocksdb::ColumnFamilyDescriptor> descriptors;
  descriptors.reserve(families.size());
  for (const std::string& name : families)
    descriptors.emplace_back(name, options);
  return plain ? rocksdb::DB::Open(creating, path, descriptors, &handles_,
                                   Into(&db_))
               : kvraid::Open(creating, path, descriptors, &handles_, &db_);
}

Status Database::Open(
    const rocksdb::DBOptions& options, const std::string& path,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& families,
    bool read_only) {
  Close();
  return read_only
             ? kvraid::OpenForReadOnly(options, path, families, &handles_, &db_)
             : kvraid::Open(options, path, families, &handles_, &db_);
}

Status Database::OpenForReadOnly(const rocksdb::Options& options,
                                 const std::string& path) {
  Close();
  return kvraid::OpenForReadOnly(options, path, &db_);
}

Status Database::OpenForTransactions(
    const rocksdb::DBOptions& options, const std::string& path,
    const std::vector<rocksdb::ColumnFamilyDescriptor>& families,
    bool optimistic, const rocksdb::TransactionDBOptions& locking) {
  Close();
  Status status =
      optimistic
          ? rocksdb::OptimisticTransactionDB::Open(options, path, families,
                                                   &handles_, &optimistic_)
          : rocksdb::TransactionDB::Open(options, locking, path, families,
                                         &handles_, &pessimistic_);
  db_ = optimistic ? static_cast<rocksdb::DB*>(optimistic_) : pessimistic_;
  if (!status.ok()) handles_.clear();  // RocksDB has deleted them.
  return status;
}

std::unique_ptr<rocksdb::Transaction> Database::Begin(
    const rocksdb::WriteOptions& options) const {
  return std::unique_ptr<rocksdb::Transaction>(
      optimistic_ != nullptr ? optimistic_->BeginTransaction(options)
                             : pessimistic_->BeginTransaction(options));
}

void Database::Close() {
  pessimistic_ = nullptr;
  optimistic_ = nullptr;
  for (rocksdb::ColumnFamilyHandle* handle : std::exchange(handles_, {}))
    delete handle;
  delete std::exchange(db_, nullptr);
}

std::string Database::Get(const std::string& key,
                          const rocksdb::ReadOptions& options) const {
  std::string value;
  const Status status = db_->Get(options, key, &value);
  return status.ok() ? value : status.ToString();
}

uint64_t Database::Property(const std::string& name) const {
  uint64_t value = 0;
  EXPECT_TRUE(db_->GetIntProperty(name, &value)) << name;
  return value;
}

std::string KeyOf(int number) {
  const std::string digits = std::to_string(number);
  return "key" + std::string(8 - digits.size(), '0') + digits;
}

Status Fill(rocksdb::DB* db, Random& random, int first, int count, size_t least,
            size_t most, Contents* model) {
  for (int i = first; i < first + count; ++i) {
    std::string value = random.Bytes(random.Between(least, most));
    KVRAID_RETURN_IF_ERROR(db->Put({}, KeyOf(i), value));
    if (model != nullptr) (*model)[KeyOf(i)] = std::move(value);
  }
  return Status::OK();
}

::testing::AssertionResult Holds(rocksdb::DB* db, const Contents& model,
                                 const rocksdb::ReadOptions& options) {
  const std::unique_ptr<rocksdb::Iterator> entries(db->NewIterator(options));
  entries->SeekToFirst();
  for (const auto& [key, wanted] : model) {
    std::string value;
    const Status status = db->Get(options, key, &value);
    if (!status.ok() || value != wanted) {
      return ::testing::AssertionFailure()
             << "Get of " << key << ": " << status.ToString();
    }
    if (!entries->Valid() || entries->key() != key ||
        entries->value() != wanted) {
      return ::testing::AssertionFailure()
             << "the scan differs at " << key << ": "
             << entries->status().ToString();
    }
    entries->Next();
  }
  if (entries->Valid()) {
    return ::testing::AssertionFailure()
           << "it also has " << entries->key().ToString();
  }
  return IsOk(entries->status());
}

::testing::AssertionResult Eventually(const std::function<bool()>& condition) {
  // Only so that a failure ends: on a sound build the wait is short.
  const Deadline give_up = Clock::now() + std::chrono::minutes(3);
  while (!condition()) {
    if (Clock::now() > give_up)
      return ::testing::AssertionFailure() << "it never happened";
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return ::testing::AssertionSuccess();
}

rocksdb::Options TestOptions() {
  rocksdb::Options options;
  options.create_if_missing = true;
  options.compression = rocksdb::kNoCompression;
  options.max_file_opening_threads = 1;
  options.stats_dump_period_sec = 0;
  options.stats_persist_period_sec = 0;
  rocksdb::BlockBasedTableOptions table;
  table.no_block_cache = true;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  return options;
}

class TestArray::NewDrive : public NewDevice {
 public:
  NewDrive(TestArray& array, std::string path, const ArraySetup& setup)
      : array_(array),
        path_(std::move(path)),
        drive_(MakeDrive(setup, array.power_)) {
    std::shared_ptr<Device> device;
    EXPECT_OK(drive_->Open(&device));
    limits_ = device->limits();
  }

  DeviceLimits limits() const override { return limits_; }

  Status Format(std::shared_ptr<Device>* device) override {
    {
      MutexLock lock(array_.mutex_);
      array_.bays_[path_] = {std::move(drive_)};
    }
    return array_.OpenDrive(path_, device);
  }

 private:
  TestArray& array_;
  const std::string path_;
  std::unique_ptr<SimulatedDrive> drive_;
  DeviceLimits limits_;
};

TestArray::TestArray(const ArraySetup& setup) : setup_(setup) {
  source_.open = [this](const std::string& path,
                        std::shared_ptr<Device>* device) {
    return OpenDrive(path, device);
  };
  source_.prepare = [this](const std::string& path,
                           const NewDeviceOptions& options,
                           std::unique_ptr<NewDevice>* prepared) {
    ArraySetup sized = setup_;
    if (options.file_size > 0) sized.drive_size = options.file_size;
    *prepared = std::make_unique<NewDrive>(*this, path, sized);
    return Status::OK();
  };
  ArrayPlan plan{.geometry = setup.geometry, .settings = setup.settings};
  const int slots = setup.geometry.width() + setup.extra_slots;
  for (int drive = 0; drive < slots + setup.spares; ++drive) {
    (drive < slots ? plan.devices : plan.spares).push_back(DrivePath(drive));
  }
  EXPECT_OK(CreateArray(path_, plan, source_));
  EXPECT_OK(Open());
}

TestArray::~TestArray() {
  Close();
  // A command that the array gave up on keeps its device, which needs its
  // drive.
  MutexLock lock(mutex_);
  for (auto& [path, bay] : bays_) {
    if (const auto device = bay.device.lock())
      device->SetMode(FaultyDevice::Mode::kFailing);
    const std::weak_ptr<FaultyDevice>& device = bay.device;
    EXPECT_TRUE(Eventually([&device] { return device.expired(); }));
  }
}

Status TestArray::OpenDrive(const std::string& path,
                            std::shared_ptr<Device>* device) {
  MutexLock lock(mutex_);
  const auto bay = bays_.find(path);
  if (bay == bays_.end() || bay->second.missing)
    return ErrnoStatus(path, ENOENT);
  std::shared_ptr<Device> inner;
  KVRAID_RETURN_IF_ERROR(bay->second.drive->Open(&inner));
  const auto faulty = std::make_shared<FaultyDevice>(std::move(inner));
  bay->second.device = faulty;
  *device = faulty;
  return Status::OK();
}

Status TestArray::Open() {
  Close();
  return Mounts().Open(path_, source_, &mount_);
}

void TestArray::Close() {
  if (!mount_) return;
  Mounts().StopLingering(*mount_);
  // So that it is this thread that closes it.
  EXPECT_TRUE(Eventually([this] { return mount_.use_count() == 1; }));
  mount_.reset();
}

Status TestArray::Collect(const std::string& name) {
  PathInfo values;
  KVRAID_RETURN_IF_ERROR(
      mount_->volume().Stat(ChildOf(name, kValuesName), &values));
  return mount_->collector().CollectNow(values.store, IgnoreProgress);
}

Status TestArray::Rebuild(RepairReport* report) {
  RepairReport unused;
  return array().maintenance().Rebuild(IgnoreProgress,
                                       report != nullptr ? report : &unused);
}

uint64_t TestArray::DeviceBytes() {
  MutexLock lock(mutex_);
  uint64_t bytes = 0;
  for (auto& [path, bay] : bays_) {
    if (const auto device = bay.device.lock()) bytes += device->usage().bytes;
  }
  return bytes;
}

SimulatedDrive& TestArray::drive(int number) {
  MutexLock lock(mutex_);
  return *bays_.at(DrivePath(number)).drive;
}

std::shared_ptr<FaultyDevice> TestArray::device(int number) {
  MutexLock lock(mutex_);
  return bays_.at(DrivePath(number)).device.lock();
}

void TestArray::SetMissing(const std::vector<int>& drives) {
  MutexLock lock(mutex_);
  for (auto& [path, bay] : bays_) bay.missing = false;
  for (const int drive : drives) bays_.at(DrivePath(drive)).missing = true;
}

void TestArray::SwapPaths(int one, int other) {
  MutexLock lock(mutex_);
  std::swap(bays_.at(DrivePath(one)), bays_.at(DrivePath(other)));
}

void TestArray::LoseCaches(Random& random) {
  MutexLock lock(mutex_);
  for (auto& [path, bay] : bays_) bay.drive->LoseCache(random);
  std::filesystem::remove(path_ + "/kvraid.staging");
}

Status CheckpointTo(rocksdb::DB* db, const std::string& path, bool flush) {
  rocksdb::Checkpoint* made = nullptr;
  KVRAID_RETURN_IF_ERROR(rocksdb::Checkpoint::Create(db, &made));
  return std::unique_ptr<rocksdb::Checkpoint>(made)->CreateCheckpoint(
      path, flush ? 0 : UINT64_MAX);
}

}  // namespace kvraid::testing
