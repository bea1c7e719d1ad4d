#include "mapping/callbacks/merged_values.h"

#include <rocksdb/db.h>
#include <rocksdb/listener.h>

#include <algorithm>
#include <atomic>
#include <utility>

namespace kvraid {
namespace {

constexpr uint64_t kNoJob = 0;

std::atomic<uint64_t> last_job = kNoJob;
thread_local uint64_t own_job = kNoJob;  // The job that this thread is doing.

}  // namespace

MergedValues::OutsideJobScope::OutsideJobScope()
    : job_(std::exchange(own_job, kNoJob)) {}

MergedValues::OutsideJobScope::~OutsideJobScope() { own_job = job_; }

// A flush's job is named by the path of its table, and a compaction's by
// RocksDB's job id.
class MergedValues::Listener : public rocksdb::EventListener {
 public:
  explicit Listener(MergedValues& merged) : merged_(merged) {}

  void OnTableFileCreationStarted(
      const rocksdb::TableFileCreationBriefInfo& info) override {
    if (info.reason != rocksdb::TableFileCreationReason::kFlush) return;
    merged_.BeginFlush(info.file_path, info.cf_name);
    merged_.Join(info.file_path);
  }
  void OnTableFileCreated(const rocksdb::TableFileCreationInfo& info) override {
    if (info.reason != rocksdb::TableFileCreationReason::kFlush) return;
    // RocksDB does not give the path of a table that it has discarded, so that
    // job cannot be ended by name.
    if (!info.status.ok() || info.file_size == 0) merged_.EndOwn();
    own_job = kNoJob;
  }
  void OnFlushCompleted(rocksdb::DB* /*tree*/,
                        const rocksdb::FlushJobInfo& info) override {
    merged_.End(info.file_path);
  }
  void OnTableFileDeleted(const rocksdb::TableFileDeletionInfo& info) override {
    merged_.End(info.file_path);
  }

  void OnCompactionBegin(rocksdb::DB* /*tree*/,
                         const rocksdb::CompactionJobInfo& info) override {
    merged_.BeginCompaction(std::to_string(info.job_id), info.cf_id,
                            /*announced=*/true);
  }
  void OnSubcompactionBegin(
      const rocksdb::SubcompactionJobInfo& info) override {
    merged_.BeginCompaction(std::to_string(info.job_id), info.cf_id,
                            /*announced=*/false);
    merged_.Join(std::to_string(info.job_id));
  }
  void OnSubcompactionCompleted(
      const rocksdb::SubcompactionJobInfo& /*info*/) override {
    own_job = kNoJob;
  }
  void OnCompactionCompleted(rocksdb::DB* /*tree*/,
                             const rocksdb::CompactionJobInfo& info) override {
    merged_.End(std::to_string(info.job_id));
  }

 private:
  MergedValues& merged_;
};

std::shared_ptr<rocksdb::EventListener> MergedValues::NewListener() {
  return std::make_shared<Listener>(*this);
}

void MergedValues::BeginFlush(const std::string& name,
                              std::string_view family) {
  for (const auto& known : families_.All()) {
    if (!(known->merges || known->filtered) ||
        known->handle->GetName() != family)
      continue;
    MutexLock lock(mutex_);
    jobs_[++last_job] = {name, known->id, SpacePriority::kFlush};
  }
}

void MergedValues::BeginCompaction(const std::string& name, uint32_t family,
                                   bool announced) {
  MutexLock lock(mutex_);
  const auto is_it = [&](const auto& entry) {
    return entry.second.name == name;
  };
  if (announced ||
      (compacting_files_ > 0 && std::ranges::none_of(jobs_, is_it)))
    jobs_[++last_job] = {name, family, SpacePriority::kCompaction, announced};
}

Status MergedValues::CompactFiles(const std::function<Status()>& compact) {
  {
    MutexLock lock(mutex_);
    ++compacting_files_;
  }
  Status status = compact();
  MutexLock lock(mutex_);
  // There is no telling which job belongs to which call, so the last call to
  // return ends them all.
  if (--compacting_files_ == 0)
    std::erase_if(jobs_,
                  [](const auto& entry) { return !entry.second.announced; });
  return status;
}

void MergedValues::Join(std::string_view name) {
  own_job = kNoJob;
  MutexLock lock(mutex_);
  for (const auto& [number, job] : jobs_) {
    if (job.name == name) own_job = number;
  }
}

void MergedValues::End(std::string_view name) {
  MutexLock lock(mutex_);
  std::erase_if(
      jobs_, [name](const auto& entry) { return entry.second.name == name; });
}

void MergedValues::EndOwn() {
  MutexLock lock(mutex_);
  jobs_.erase(own_job);
}

void MergedValues::EndAll() {
  MutexLock lock(mutex_);
  jobs_.clear();
}

bool MergedValues::Separate(const Slice& key, std::string* value,
                            const std::function<std::string()>& unmerged) {
  if (own_job == kNoJob || !values_.ShouldSeparate(*value) ||
      !CheckSizes(key.ToStringView(), *value).ok())
    return false;
  std::string instead = unmerged ? unmerged() : "";
  const bool can_wait = !instead.empty() && instead.size() < value->size();
  if (const Outcome outcome = Store(key, value, /*sparing=*/can_wait);
      outcome != Outcome::kNoRoom)
    return outcome == Outcome::kStored;
  if (can_wait) *value = std::move(instead);
  return can_wait;
}

MergedValues::Outcome MergedValues::Store(const Slice& key, std::string* value,
                                          bool sparing) {
  Record record{.key = key.ToStringView(), .value = *value};
  SpacePriority priority = SpacePriority::kFlush;
  int64_t taken = 0;
  {
    MutexLock lock(mutex_);
    const auto job = jobs_.find(own_job);
    if (job == jobs_.end()) return Outcome::kNoRoom;
    record.column_family = job->second.family;
    priority = job->second.priority;
    taken = static_cast<int64_t>(job->second.stored_bytes);
  }
  // The family may not be known yet, as compactions start while a tree opens.
  const std::optional<CompressedValue> form = values_.Compress(
      families_.Find(record.column_family).get(), record.key, record.value);
  if (!form) return Outcome::kStaysInTree;
  // Open groups take room, and the reserves allow only for those of files. So a
  // job may go beyond the room for new values only while far more than the
  // reserves is free, as when much has been set aside for this very flush.
  const Array& array = values_.directory().mount->array();
  if (array.Room(SpacePriority::kFlush) <
      static_cast<int64_t>(value->size() + array.DataCapacity() / 6))
    priority = SpacePriority::kNewValues;
  if (sparing && array.Room(priority) < taken) return Outcome::kNoRoom;
  Location location;
  GroupPin pin;
  // Treat any error as a lack of room. If the array has failed, the writing of
  // the table will report that.
  if (!values_.Store(record, *form, &location, &pin, priority).ok())
    return Outcome::kNoRoom;
  {
    MutexLock lock(mutex_);
    const auto job = jobs_.find(own_job);
    if (job == jobs_.end()) return Outcome::kNoRoom;
    job->second.stored_bytes += location.size;
    job->second.pins.insert({std::move(pin), form->dictionary});
  }
  char bytes[StoredValue::kMaxLocationSize];
  *value = StoredValue::EncodeLocation(location, bytes);
  return Outcome::kStored;
}

}  // namespace kvraid
