// A record is stored as:  key size varint | key | value

#include "bench/amplification/small_write.h"

#include <algorithm>
#include <utility>

#include "devices/base/coding.h"

namespace kvraid::bench {
namespace {

using stateless::Address;
using stateless::Fetched;
using stateless::KeyLock;
using stateless::KeyLocks;

std::string Record(std::string_view key, std::string_view value) {
  std::string record;
  PutString(&record, key);
  return record.append(value);
}

void XorInto(std::string_view bytes, std::string* sum) {
  sum->resize(std::max(sum->size(), bytes.size()));
  std::ranges::transform(bytes, *sum, sum->begin(), std::bit_xor<char>());
}

std::optional<std::string> UnlessEmpty(const std::string& payload) {
  return payload.empty() ? std::nullopt : std::optional(payload);
}

}  // namespace

Status SmallWrite::Create(Geometry geometry, const stateless::Devices& devices,
                          std::unique_ptr<SmallWrite>* scheme) {
  const stateless::Config config{.geometry = geometry};
  std::unique_ptr<stateless::DeviceSet> set;
  KVRAID_RETURN_IF_ERROR(stateless::DeviceSet::Format(config, devices));
  KVRAID_RETURN_IF_ERROR(stateless::DeviceSet::Open(config, devices, &set));
  KVRAID_RETURN_IF_ERROR(set->BeginWrites(0));
  scheme->reset(new SmallWrite(geometry, std::move(set)));
  return Status::OK();
}

SmallWrite::SmallWrite(Geometry geometry,
                       std::unique_ptr<stateless::DeviceSet> devices)
    : data_(geometry.data),
      parity_(geometry.parity),
      code_(geometry),
      devices_(std::move(devices)) {}

Address SmallWrite::AddressOf(uint64_t group, int position) const {
  std::string name;
  PutVarint(&name, group);
  return {static_cast<int>((group + position) % devices_->size()),
          stateless::ObjectKey(stateless::Kind::kData, {name})};
}

SmallWrite::Group SmallWrite::FingerprintsOf(uint64_t group) const {
  MutexLock lock(mutex_);
  const auto first = fingerprints_.begin() + group * data_;
  return {first, first + data_};
}

std::optional<uint64_t> SmallWrite::SlotOf(const std::string& key,
                                           bool allocate) {
  MutexLock lock(mutex_);
  if (const auto found = slots_.find(key); found != slots_.end()) {
    return found->second;
  }
  if (!allocate) return std::nullopt;
  if (free_slots_.empty()) {
    fingerprints_.resize(fingerprints_.size() + data_);
    for (int i = 1; i <= data_; ++i) {
      free_slots_.push_back(fingerprints_.size() - i);
    }
  }
  const uint64_t slot = slots_[key] = free_slots_.back();
  free_slots_.pop_back();
  return slot;
}

void SmallWrite::Remember(const std::string& key, uint64_t slot,
                          Fingerprint record) {
  MutexLock lock(mutex_);
  fingerprints_[slot] = record;
  if (record.size > 0) return;
  slots_.erase(key);
  free_slots_.push_back(slot);
}

Status SmallWrite::ReadGroup(uint64_t group, Strings* records) const {
  const Group fingerprints = FingerprintsOf(group);
  std::vector<Address> addresses(data_ + parity_);
  for (int i = 0; i < data_ + parity_; ++i) addresses[i] = AddressOf(group, i);
  const std::vector<Fetched> objects = devices_->Read(addresses);
  stateless::Shards shards(
      code_, std::ranges::max(fingerprints, {}, &Fingerprint::size).size);
  for (int i = 0; i < data_ + parity_; ++i) {
    if (i < data_ ? Fingerprint::Of(objects[i].payload) == fingerprints[i]
                  : objects[i].status.ok()) {
      shards.Set(i, objects[i].payload);
    }
  }
  KVRAID_RETURN_IF_ERROR(shards.Decode());
  records->clear();
  for (int i = 0; i < data_; ++i) {
    records->emplace_back(shards.Get(i).substr(0, fingerprints[i].size));
    if (Fingerprint::Of(records->back()) != fingerprints[i]) {
      return Status::Corruption("a group's parity does not match its data");
    }
  }
  return Status::OK();
}

void SmallWrite::AddToParity(const Strings& records, Strings* parity) const {
  stateless::Shards shards(
      code_, std::ranges::max_element(records, {}, &std::string::size)->size());
  for (int i = 0; i < data_; ++i) shards.Set(i, records[i]);
  shards.Encode();
  for (int i = 0; i < parity_; ++i) {
    XorInto(shards.Get(data_ + i), &(*parity)[i]);
  }
}

Status SmallWrite::NewParity(uint64_t slot, const std::string& record,
                             std::optional<std::string> old_record,
                             Strings* parity) const {
  const uint64_t group = slot / data_;
  const int position = static_cast<int>(slot % data_);
  Group fingerprints = FingerprintsOf(group);
  const Fingerprint old = std::exchange(fingerprints[position], {});
  const size_t others =
      std::ranges::max(fingerprints, {}, &Fingerprint::size).size;
  if (old.size == 0) old_record = "";

  // A record that is alone in its group needs nothing read.
  Strings change(data_);
  parity->assign(parity_, {});
  if (others > 0) {
    std::vector<Address> addresses(parity_);
    for (int i = 0; i < parity_; ++i)
      addresses[i] = AddressOf(group, data_ + i);
    if (!old_record) addresses.push_back(AddressOf(group, position));
    const std::vector<Fetched> read = devices_->Read(addresses);
    change[position] = old_record ? *old_record : read.back().payload;
    if (Fingerprint::Of(change[position]) == old &&
        std::ranges::all_of(read, &Status::ok, &Fetched::status)) {
      for (int i = 0; i < parity_; ++i) (*parity)[i] = read[i].payload;
    } else {
      KVRAID_RETURN_IF_ERROR(ReadGroup(group, &change));
      change[position].clear();
    }
  }
  XorInto(record, &change[position]);
  AddToParity(change, parity);
  for (std::string& one : *parity) one.resize(std::max(others, record.size()));
  return Status::OK();
}

Status SmallWrite::WriteSlot(uint64_t slot, const std::string& record,
                             std::optional<std::string> old_record) {
  Strings parity;
  KVRAID_RETURN_IF_ERROR(
      NewParity(slot, record, std::move(old_record), &parity));
  const uint64_t group = slot / data_;
  stateless::Changes changes;
  changes[AddressOf(group, static_cast<int>(slot % data_))] =
      UnlessEmpty(record);
  for (int i = 0; i < parity_; ++i) {
    changes[AddressOf(group, data_ + i)] = UnlessEmpty(parity[i]);
  }
  return devices_->Write(changes, /*durable=*/false);
}

Status SmallWrite::Write(const std::string& key, const std::string& record,
                         std::optional<std::string> old_record) {
  if (record.size() > devices_->max_payload()) {
    return Status::InvalidArgument(
        "a record of " + std::to_string(record.size()) +
        " bytes; the devices take " + std::to_string(devices_->max_payload()));
  }
  const KeyLock key_lock(key_locks_, key, KeyLocks::Mode::kExclusive);
  const std::optional<uint64_t> slot = SlotOf(key, !record.empty());
  if (!slot) return Status::OK();
  const KeyLock group_lock(group_locks_, std::to_string(*slot / data_),
                           KeyLocks::Mode::kExclusive);
  const Status status = WriteSlot(*slot, record, std::move(old_record));
  Remember(key, *slot,
           status.ok() ? Fingerprint::Of(record)
                       : FingerprintsOf(*slot / data_)[*slot % data_]);
  return status;
}

Status SmallWrite::Store(std::string_view key, std::string_view value,
                         std::optional<std::string_view> old_value) {
  std::optional<std::string> old_record;
  if (old_value) old_record = Record(key, *old_value);
  return Write(std::string(key), Record(key, value), std::move(old_record));
}

Status SmallWrite::Delete(std::string_view key) {
  return Write(std::string(key), {}, {});
}

Status SmallWrite::ReadSlot(uint64_t slot, std::string* record) {
  const uint64_t group = slot / data_;
  const int position = static_cast<int>(slot % data_);
  const Address address = AddressOf(group, position);
  *record = std::move(devices_->Read({&address, 1})[0].payload);
  if (Fingerprint::Of(*record) == FingerprintsOf(group)[position]) {
    return Status::OK();
  }
  const KeyLock lock(group_locks_, std::to_string(group),
                     KeyLocks::Mode::kShared);
  Strings records;
  KVRAID_RETURN_IF_ERROR(ReadGroup(group, &records));
  *record = std::move(records[position]);
  return Status::OK();
}

Status SmallWrite::Retrieve(std::string_view key, std::string* value) {
  const std::string name(key);
  const KeyLock lock(key_locks_, name, KeyLocks::Mode::kShared);
  const std::optional<uint64_t> slot = SlotOf(name, /*allocate=*/false);
  if (!slot) return Status::NotFound();
  KVRAID_RETURN_IF_ERROR(ReadSlot(*slot, value));
  value->erase(0, Record(key, {}).size());
  return Status::OK();
}

Status SmallWrite::Refill(int index) {
  uint64_t groups = 0;
  {
    MutexLock lock(mutex_);
    groups = fingerprints_.size() / data_;
  }
  for (uint64_t group = 0; group < groups; ++group) {
    Strings shards;
    KVRAID_RETURN_IF_ERROR(ReadGroup(group, &shards));
    Strings parity(parity_);
    AddToParity(shards, &parity);
    shards.insert(shards.end(), parity.begin(), parity.end());
    for (int i = 0; i < data_ + parity_; ++i) {
      const Address address = AddressOf(group, i);
      if (address.device != index || shards[i].empty()) continue;
      KVRAID_RETURN_IF_ERROR(
          devices_->Write({{address, shards[i]}}, /*durable=*/false));
    }
  }
  return Status::OK();
}

Status SmallWrite::Rebuild(int index,
                           const std::shared_ptr<Device>& replacement) {
  key_locks_.LockAll();
  const Status status =
      devices_->Replace(index, replacement, [&] { return Refill(index); });
  key_locks_.UnlockAll();
  return status;
}

}  // namespace kvraid::bench
