#include "tests/simulator/drives.h"

#include <algorithm>
#include <csignal>
#include <cstring>

#include "kvraid/groups/group.h"
#include "kvraid/members/label.h"

namespace kvraid::testing {
namespace {

constexpr size_t kMostBadSectors = 64;

// In the record, the change's key and bytes follow this.
struct Entry {
  Flash* flash;  // A forked child has its parent's addresses.
  int drive;
  Change::Kind kind;
  Extent blocks;
  size_t key_size;
  size_t size;
};

ArraySetup SetupOf(ArraySetup setup, bool larger) {
  if (larger) setup.drive_size *= 2;
  return setup;
}

bool BeginsLargeCommit(const Change& change) {
  const std::optional<GroupKey> group = GroupKey::OfChunk(change.key);
  return change.kind == Change::Kind::kWrite && group &&
         group->slab == Slab::kJournal && change.key == group->ChunkKey(0) &&
         change.bytes.size() > 4000;
}

}  // namespace

struct Drives::Record {
  std::atomic<size_t> size;
  std::atomic<uint64_t> erred;
  std::array<std::array<uint64_t, kMostBadSectors>, DriveSet().size()>
      bad_sectors;  // 0 is none.
  std::array<char, size_t{2} << 30> bytes;
};

// A drive calls these functions one at a time.
class Drives::Bay : public PowerSupply {
 public:
  struct Write {
    Flash* flash;
    Extent blocks;
    std::string key;
  };

  Bay(Drives& drives, int number)
      : drives_(drives),
        number_(number),
        drive_(MakeDrive(SetupOf(drives.setup_, number + 1 == drives.count()),
                         *this)) {}

  SimulatedDrive& drive() { return *drive_; }
  void AddError(const DriveError& error) { errors_.push_back(error); }
  void Remember(Write write) { writes_.push_back(std::move(write)); }
  const std::deque<Write>& writes() const { return writes_; }

  // Mostly a recent one, since the logs and the labels are there.
  const Write* PickWrite(Random& random) const {
    if (writes_.empty()) return nullptr;
    const uint64_t reach = uint64_t{4} << (2 * random.Below(8));
    return &writes_.rbegin()[random.Below(std::min(reach, writes_.size()))];
  }

  Status Allow(Access access, Extent blocks) override {
    if (!drives_.armed_) return Status::OK();
    for (DriveError& error : errors_) {
      if (error.access != access || --error.after >= 0 ||
          -error.after > error.count)
        continue;
      if (error.after == -1) {
        constexpr Event kByAccess[] = {Event::kReadError, Event::kWriteError,
                                       Event::kFlushError};
        drives_.tally_.Count(kByAccess[static_cast<int>(access)]);
        drives_.tally_.CountErrno(error.errno_index);
      }
      drives_.record_->erred |= uint64_t{1} << number_;
      return ErrnoStatus("injected", kErrnos[error.errno_index]);
    }
    for (uint64_t& bad : drives_.record_->bad_sectors[number_]) {
      if (bad == 0 || !blocks.Contains({bad, 1})) continue;
      if (access == Access::kRead) return ErrnoStatus("a bad sector", EIO);
      bad = 0;
    }
    return Status::OK();
  }

  void Witness(Flash& flash, const Change& change) override {
    if (drives_.armed_) drives_.Log(number_, flash, change);
  }

 private:
  Drives& drives_;
  const int number_;
  std::vector<DriveError> errors_;
  std::deque<Write> writes_;
  const std::unique_ptr<SimulatedDrive> drive_;
};

namespace {

// A drive that is blank already.
class BlankDrive : public NewDevice {
 public:
  explicit BlankDrive(std::shared_ptr<Device> device)
      : device_(std::move(device)) {}
  DeviceLimits limits() const override { return device_->limits(); }
  Status Format(std::shared_ptr<Device>* device) override {
    *device = std::move(device_);
    return Status::OK();
  }

 private:
  std::shared_ptr<Device> device_;
};

}  // namespace

Drives::Drives(ArraySetup setup, std::string directory, int count, Tally& tally)
    : setup_(std::move(setup)),
      directory_(std::move(directory)),
      tally_(tally),
      bays_(count) {
  for (int drive = 0; drive < count; ++drive) Renew(drive);
}

Drives::~Drives() = default;

std::string Drives::PathOf(int drive) const {
  return directory_ + "/drive-" + static_cast<char>('a' + drive);
}

int Drives::NumberOf(const std::string& path) const {
  for (int drive = 0; drive < count(); ++drive) {
    if (PathOf(drive) == path) return drive;
  }
  return -1;
}

void Drives::Arm(const DriveFaults& faults) {
  armed_ = true;
  record_->erred = 0;
  absent_ = faults.absent.to_ulong();
  for (const DriveError& error : faults.errors)
    bays_[error.drive]->AddError(error);
  MutexLock lock(mutex_);
  kill_after_ = faults.kill_after;
}

DeviceSource Drives::Source() {
  DeviceSource source;
  source.open = [this](const std::string& path,
                       std::shared_ptr<Device>* device) {
    const int drive = NumberOf(path);
    if (drive < 0 || DriveSet(absent_)[drive]) return ErrnoStatus(path, ENOENT);
    return WithContext(path, bays_[drive]->drive().Open(device));
  };
  source.prepare = [open = source.open](const std::string& path,
                                        const NewDeviceOptions& /*options*/,
                                        std::unique_ptr<NewDevice>* prepared) {
    std::shared_ptr<Device> device;
    KVRAID_RETURN_IF_ERROR(open(path, &device));
    *prepared = std::make_unique<BlankDrive>(std::move(device));
    return Status::OK();
  };
  return source;
}

void Drives::KillInCommit() {
  MutexLock lock(mutex_);
  kill_in_commit_ = true;
}

bool Drives::changed() const { return record_->size > 0; }

DriveSet Drives::erred() const { return {record_->erred}; }

void Drives::Log(int drive, Flash& flash, const Change& change) {
  MutexLock lock(mutex_);
  const Entry entry{&flash,
                    drive,
                    change.kind,
                    change.blocks,
                    change.key.size(),
                    change.bytes.size()};
  const size_t end = record_->size + sizeof entry + entry.key_size + entry.size;
  if (end > record_->bytes.size())
    throw std::length_error("the process wrote without end");
  char* out = &record_->bytes[record_->size];
  std::memcpy(out, &entry, sizeof entry);
  std::ranges::copy(change.bytes,
                    std::ranges::copy(change.key, out + sizeof entry).out);
  record_->size = end;
  if (--kill_after_ == 0 || (kill_in_commit_ && BeginsLargeCommit(change)))
    raise(SIGKILL);
}

void Drives::Redo() {
  std::string_view rest(record_->bytes.data(), record_->size.exchange(0));
  while (!rest.empty()) {
    Entry entry{};
    std::memcpy(&entry, rest.data(), sizeof entry);
    const std::string_view key = rest.substr(sizeof entry, entry.key_size);
    entry.flash->Redo({entry.kind, entry.blocks, key,
                       rest.substr(sizeof entry + key.size(), entry.size)});
    if (entry.kind == Change::Kind::kWrite) {
      bays_[entry.drive]->Remember(
          {entry.flash, entry.blocks, std::string(key)});
      last_written_ = entry.drive;
    }
    rest.remove_prefix(sizeof entry + key.size() + entry.size);
  }
}

void Drives::LoseCaches(Random& random) {
  for (const auto& bay : bays_) bay->drive().LoseCache(random);
}

void Drives::Rot(int drive, bool ruin, Random& random) {
  for (uint64_t spots = random.Between(1, 60); spots > 0; --spots) {
    if (const Bay::Write* write = bays_[drive]->PickWrite(random)) {
      // A key-value drive is known by its labels alone, so one must stay whole.
      if (write->key == kLabelKeys[0] || (write->key == kLabelKeys[1] && !ruin))
        continue;
      write->flash->Rot({Change::Kind::kWrite, write->blocks, write->key}, ruin,
                        random);
    }
  }
}

void Drives::RotChunks(int drive, bool of_files, Random& random) {
  for (const Bay::Write& write : bays_[drive]->writes()) {
    const std::optional<GroupKey> group = GroupKey::OfChunk(write.key);
    if (group && group->slab != Slab::kJournal &&
        (group->slab == Slab::kFile) == of_files)
      write.flash->Rot({.key = write.key}, /*ruin=*/false, random);
  }
}

int Drives::TearLastWrite(Random& random) {
  const Bay::Write& write = bays_[last_written_]->writes().back();
  write.flash->Rot({Change::Kind::kWrite, write.blocks, write.key},
                   /*ruin=*/true, random);
  return last_written_;
}

void Drives::AddBadSectors(int drive, Random& random) {
  for (uint64_t spots = random.Between(1, 8); spots > 0; --spots) {
    if (const Bay::Write* write = bays_[drive]->PickWrite(random)) {
      record_->bad_sectors[drive][random.Below(kMostBadSectors)] =
          write->blocks.start + random.Below(write->blocks.count);
    }
  }
}

void Drives::ClearBadSectors() { record_->bad_sectors = {}; }

bool Drives::Enlarge(int drive) {
  auto* disk = dynamic_cast<SimulatedDisk*>(&bays_[drive]->drive());
  if (disk != nullptr) disk->Enlarge(setup_.drive_size / 8);
  return disk != nullptr;
}

void Drives::Renew(int drive) {
  bays_[drive] = std::make_unique<Bay>(*this, drive);
  record_->bad_sectors[drive] = {};
}

}  // namespace kvraid::testing
