#include "bench/ycsb/client.h"

namespace kvraid::ycsb {
namespace {

Status Missing(std::string_view key) {
  return Status::Corruption(key, "missing; were this many records loaded?");
}

Status Wrong(std::string_view key) {
  return Status::Corruption(key, "the value is not one that was written");
}

}  // namespace

void Tally::Merge(const Tally& other) {
  operations += other.operations;
  for (int i = 0; i < kOperations; ++i) latencies[i].Merge(other.latencies[i]);
  verified += other.verified;
  bytes_written += other.bytes_written;
}

void Inserts::Finish(uint64_t record) {
  MutexLock lock(mutex_);
  early_.insert(record);
  while (early_.erase(end_) > 0) ++end_;
}

Client::Client(const Workload& workload, Store& store, Inserts& inserts,
               Versions& versions, uint64_t seed)
    : workload_(workload),
      store_(store),
      inserts_(inserts),
      versions_(versions),
      random_(seed),
      records_(workload.requests),
      field_lengths_(workload.field_lengths),
      scan_lengths_(workload.scan_lengths) {}

Status Client::Load(uint64_t record) {
  ++tally_.operations;
  return Write(kInsert, record, 0);
}

Status Client::Step() {
  ++tally_.operations;
  const Operation operation = ChooseOperation();
  if (operation == kInsert) {
    const uint64_t record = inserts_.Begin();
    KVRAID_RETURN_IF_ERROR(Write(kInsert, record, 0));
    inserts_.Finish(record);
    return Status::OK();
  }
  const uint64_t record = records_.Next(random_, inserts_.end());
  if (operation == kRead) return Read(record);
  if (operation == kUpdate) return Update(record);
  if (operation == kScan) return Scan(record);
  const Deadline start = Clock::now();
  KVRAID_RETURN_IF_ERROR(Read(record));
  KVRAID_RETURN_IF_ERROR(Update(record));
  Time(kReadModifyWrite, start);
  return Status::OK();
}

Status Client::Read(uint64_t record) {
  SetKey(record);
  const uint32_t oldest = versions_.Oldest(record);
  const Deadline start = Clock::now();
  const Status status = store_.Get(key_, &value_);
  Time(kRead, start);
  if (status.IsNotFound()) return Missing(key_);
  if (!status.ok()) return WithContext(key_, status);
  const std::optional<uint32_t> stamp =
      CheckValue(key_, value_, workload_.content);
  if (!stamp) return Wrong(key_);
  if (value_.size() >= kValueHeaderSize &&
      !versions_.IsCurrent(record, oldest, *stamp)) {
    return Status::Corruption(key_, "the value is stale");
  }
  ++tally_.verified;
  return Status::OK();
}

Operation Client::ChooseOperation() {
  double rest = random_.Fraction();
  int chosen = 0;
  for (int i = 0; i < kOperations && rest >= 0; ++i) {
    if (workload_.proportions[i] > 0) chosen = i;
    rest -= workload_.proportions[i];
  }
  return static_cast<Operation>(chosen);
}

Status Client::Write(Operation operation, uint64_t record, uint32_t stamp) {
  SetKey(record);
  size_t size = 0;
  for (uint64_t i = 0; i < workload_.fields; ++i) {
    size += field_lengths_.Next(random_);
  }
  MakeValue(key_, size, stamp, &value_, workload_.content);
  tally_.bytes_written += key_.size() + size;
  const Deadline start = Clock::now();
  const Status status = store_.Put(key_, value_, workload_.sync);
  Time(operation, start);
  return status.ok() ? status : WithContext(key_, status);
}

Status Client::Update(uint64_t record) {
  const Versions::Write write = versions_.BeginWrite(record);
  KVRAID_RETURN_IF_ERROR(Write(kUpdate, record, write.stamp));
  versions_.EndWrite(record, write);
  return Status::OK();
}

Status Client::Scan(uint64_t record) {
  SetKey(record);
  const uint64_t length = scan_lengths_.Next(random_);
  std::string previous;
  const Store::Visitor check = [&](std::string_view key,
                                   std::string_view value) {
    if (previous.empty() && key != key_) return Missing(key_);
    if (key <= previous) return Status::Corruption(key, "out of order");
    if (!CheckValue(key, value, workload_.content)) return Wrong(key);
    previous = key;
    ++tally_.verified;
    return Status::OK();
  };
  const Deadline start = Clock::now();
  KVRAID_RETURN_IF_ERROR(store_.Scan(key_, length, check));
  Time(kScan, start);
  return previous.empty() ? Missing(key_) : Status::OK();
}

void Client::SetKey(uint64_t record) {
  MakeKey(record, workload_.ordered_keys, workload_.key_digits, &key_);
}

void Client::Time(Operation operation, Deadline start) {
  const std::chrono::nanoseconds taken = Clock::now() - start;
  tally_.latencies[operation].Add(taken.count());
}

}  // namespace kvraid::ycsb
