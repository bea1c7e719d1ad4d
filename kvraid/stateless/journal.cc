// A record is cut into chunks that fit a device:
//
//   record:  count | (device | key | has payload | payload)...
//   chunk:   stamp | number of chunks | bytes
//
// There are few slots, so that opening can look in each without a listing.

#include "kvraid/stateless/journal.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "devices/base/coding.h"

namespace kvraid::stateless {
namespace {

constexpr int kSlots = 32;
constexpr size_t kMaxChunkHeader = 1 + DeviceSet::kMaxStampSize + 5;
constexpr uint64_t kReservedShare = 16;

std::string Encode(const Changes& changes) {
  std::string out;
  PutVarint(&out, changes.size());
  for (const auto& [address, payload] : changes) {
    PutVarint(&out, address.device);
    PutString(&out, address.key);
    PutVarint(&out, payload.has_value());
    if (payload) PutString(&out, *payload);
  }
  return out;
}

Status Decode(std::string_view bytes, int devices, Changes* changes) {
  Decoder in(bytes);
  for (size_t count = in.Count(); count > 0; --count) {
    const int device = in.Varint<uint8_t>();
    auto& payload = (*changes)[{device, std::string(in.String())}];
    if (in.Varint() != 0) payload = in.String();
    if (device >= devices) in.Fail();
  }
  return in.ok() ? Status::OK()
                 : Status::Corruption("a journal record is malformed");
}

// The first intact copy. NotFound if the chunk was never written in full: a
// torn copy says so as surely as an absent one.
Fetched FirstIntact(std::vector<Fetched> copies) {
  Status status = copies[0].status;
  for (Fetched& copy : copies) {
    if (copy.status.ok() || copy.status.IsNotSupported())
      return std::move(copy);
    if (copy.status.IsNotFound() || copy.status.IsCorruption()) {
      status = Status::NotFound();
    }
  }
  return {status};
}

}  // namespace

Journal::Journal(DeviceSet& devices, bool enabled)
    : devices_(devices),
      enabled_(enabled),
      free_slots_(kSlots),
      promised_(devices.size()) {
  std::iota(free_slots_.begin(), free_slots_.end(), 0);
}

std::vector<Address> Journal::CopiesOf(int slot, uint32_t chunk) const {
  std::string name;
  PutVarint(&name, slot);
  PutVarint(&name, chunk);
  std::vector<Address> copies;
  for (int i = 0; i <= devices_.shape().parity; ++i) {
    copies.push_back({static_cast<int>((slot + chunk + i) % devices_.size()),
                      ObjectKey(Kind::kJournal, {name})});
  }
  return copies;
}

Changes Journal::Record(int slot, const Changes& changes) {
  const std::string bytes = Encode(changes);
  const size_t chunk_size = devices_.max_payload() - kMaxChunkHeader;
  const uint64_t chunks = DivideUp(bytes.size(), chunk_size);
  std::string header;
  PutString(&header, devices_.NewStamp());
  PutVarint(&header, chunks);
  Changes record;
  for (uint32_t chunk = 0; chunk < chunks; ++chunk) {
    const std::string payload =
        header + bytes.substr(chunk * chunk_size, chunk_size);
    for (const Address& copy : CopiesOf(slot, chunk)) record[copy] = payload;
  }
  return record;
}

Status Journal::Apply(const Changes& changes, Changes record) {
  KVRAID_RETURN_IF_ERROR(devices_.Write(changes, /*durable=*/true));
  // A record that outlived this call could undo later changes.
  for (auto& entry : record) entry.second.reset();
  return devices_.Write(record, /*durable=*/true);
}

Status Journal::Commit(const Changes& changes, bool free_space) {
  if (changes.empty()) return Status::OK();
  const int slot = enabled_ ? TakeSlot() : 0;
  Changes record = enabled_ ? Record(slot, changes) : Changes();
  Room room(devices_.size());
  Status status = Promise(changes, record, free_space, &room);
  if (status.ok()) {
    status = devices_.Write(enabled_ ? record : changes, /*durable=*/enabled_);
    if (status.ok() && enabled_) status = Apply(changes, std::move(record));
    Release(room);
  }
  if (enabled_) ReturnSlot(slot);
  return status;
}

Status Journal::ReplaySlot(int slot) {
  Changes record;   // Every copy that may be there, as deletions.
  Changes missing;  // The copies that are not.
  std::string bytes;
  std::string stamp;
  bool whole = true;
  for (uint32_t chunk = 0, chunks = 1; chunk < chunks; ++chunk) {
    const std::vector<Address> copies = CopiesOf(slot, chunk);
    const std::vector<Fetched> read = devices_.Read(copies);
    const Fetched intact = FirstIntact(read);
    if (!intact.status.IsNotFound()) KVRAID_RETURN_IF_ERROR(intact.status);
    for (size_t i = 0; i < copies.size(); ++i) {
      // One that cannot be read now must not turn up at a later opening.
      if (intact.status.ok() ||
          !(read[i].status.IsNotFound() || devices_.lost(copies[i].device))) {
        record[copies[i]].reset();
      }
      if (read[i].payload != intact.payload)
        missing[copies[i]] = intact.payload;
    }
    Decoder in(intact.payload);
    const std::string_view its_stamp = in.String();
    const auto its_chunks = in.Varint<uint32_t>();
    if (chunk == 0) {
      stamp = its_stamp;
      chunks = its_chunks;
    }
    whole = whole && in.ok() && its_stamp == stamp;
    bytes += in.rest();
  }
  if (record.empty()) return Status::OK();

  KVRAID_RETURN_IF_ERROR(devices_.BeginWrites(0));
  Changes changes;
  if (whole) {
    KVRAID_RETURN_IF_ERROR(Decode(bytes, devices_.size(), &changes));
    // As in Commit(), nothing is changed until the record is fully protected.
    KVRAID_RETURN_IF_ERROR(devices_.Write(missing, /*durable=*/true));
  }
  return Apply(changes, std::move(record));
}

Status Journal::Replay() {
  for (int slot = 0; slot < kSlots; ++slot) {
    KVRAID_RETURN_IF_ERROR(WithContext("the journal", ReplaySlot(slot)));
  }
  return Status::OK();
}

int Journal::TakeSlot() {
  MutexLock lock(mutex_);
  while (free_slots_.empty()) slot_returned_.Wait(mutex_);
  const int slot = free_slots_.front();
  free_slots_.pop_front();
  return slot;
}

void Journal::ReturnSlot(int slot) {
  MutexLock lock(mutex_);
  // Slots are used in turn, and so wear the devices evenly.
  free_slots_.push_back(slot);
  slot_returned_.Signal();
}

Status Journal::Promise(const Changes& changes, const Changes& record,
                        bool free_space, Room* room) {
  const Devices devices = devices_.Snapshot();
  for (const Changes* writes : {&changes, &record}) {
    for (const auto& [address, payload] : *writes) {
      const auto& device = devices[address.device];
      if (device == nullptr || !payload) continue;
      (*room)[address.device] +=
          device->limits().Footprint(payload->size() + kFrameSize);
    }
  }
  MutexLock lock(mutex_);
  for (size_t i = 0; i < devices.size(); ++i) {
    if ((*room)[i] == 0) continue;
    uint64_t capacity = devices[i]->limits().capacity;
    if (!free_space) capacity -= capacity / kReservedShare;
    if (devices[i]->usage().bytes + promised_[i] + (*room)[i] > capacity) {
      return Status::NoSpace("device " + std::to_string(i) + " is full");
    }
  }
  for (size_t i = 0; i < devices.size(); ++i) promised_[i] += (*room)[i];
  return Status::OK();
}

void Journal::Release(const Room& room) {
  MutexLock lock(mutex_);
  for (size_t i = 0; i < room.size(); ++i) promised_[i] -= room[i];
}

}  // namespace kvraid::stateless
