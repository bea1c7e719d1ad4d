// A record is cut into chunks that fit a device:
//
//   record:  count | (device | key | has payload | payload)...
//   chunk:   stamp | number of chunks | bytes
//
// A damaged copy may be of a record that a crash tore before anything was
// changed, or of one that is half applied. The slot's marks tell which: they
// are empty objects, written after the record and before the changes.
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
// 1/kReservedShare of each device is kept for changes that free space.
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

bool IsAbsent(const Fetched& object) { return object.status.IsNotFound(); }

// Returns the first intact copy of a chunk. With none, returns NotFound if the
// chunk was never written in full or is being deleted, and otherwise an error.
// An absent copy proves that. A damaged one proves it only if the changes were
// not `begun`.
Fetched FirstIntact(std::vector<Fetched> copies, bool begun) {
  Status status = copies[0].status;
  for (Fetched& copy : copies) {
    if (copy.status.ok() || copy.status.IsNotSupported())
      return std::move(copy);
    if (IsAbsent(copy) || (copy.status.IsCorruption() && !begun)) {
      status = Status::NotFound();
    }
  }
  return {status};
}

Status Unreadable(const std::vector<Address>& copies, const Status& cause) {
  std::set<int> devices;
  for (const Address& copy : copies) devices.insert(copy.device);
  return WithContext("an interrupted write needs its record from " +
                         NameDevices(devices) +
                         " (abandon_unreadable gives it up)",
                     cause);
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

std::vector<Address> Journal::MarksOf(int slot) const {
  std::string name;
  PutVarint(&name, slot);
  std::vector<Address> marks = CopiesOf(slot, 0);
  for (Address& mark : marks) mark.key = ObjectKey(Kind::kJournal, {name});
  return marks;
}

Changes Journal::Marks(int slot) const {
  Changes marks;
  for (const Address& mark : MarksOf(slot)) marks[mark] = "";
  return marks;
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

Status Journal::Apply(int slot, const Changes& changes, Changes record) {
  if (!changes.empty()) {
    Changes marks = Marks(slot);
    KVRAID_RETURN_IF_ERROR(devices_.Write(marks, /*durable=*/true));
    KVRAID_RETURN_IF_ERROR(devices_.Write(changes, /*durable=*/true));
    record.merge(marks);
  }
  // A record that outlived this call could undo later changes.
  for (auto& entry : record) entry.second.reset();
  return devices_.Write(record, /*durable=*/true);
}

Status Journal::Commit(const Changes& changes, bool free_space) {
  if (changes.empty()) return Status::OK();
  const int slot = enabled_ ? TakeSlot() : 0;
  Changes record = enabled_ ? Record(slot, changes) : Changes();
  Room room(devices_.size());
  Status status = Promise(slot, changes, record, free_space, &room);
  if (status.ok()) {
    status = devices_.Write(enabled_ ? record : changes, /*durable=*/enabled_);
    if (status.ok() && enabled_)
      status = Apply(slot, changes, std::move(record));
    Release(room);
  }
  if (enabled_) ReturnSlot(slot);
  return status;
}

Status Journal::ReadSlot(int slot, bool abandon, Remains* remains) const {
  // An object that cannot be read is deleted too, or it might turn up at a
  // later opening.
  const auto may_exist = [&](const Address& at, const Fetched& object) {
    return !IsAbsent(object) && !devices_.lost(at.device);
  };
  const std::vector<Address> marks = MarksOf(slot);
  const std::vector<Fetched> marked = devices_.Read(marks);
  for (size_t i = 0; i < marks.size(); ++i) {
    if (may_exist(marks[i], marked[i])) remains->objects[marks[i]].reset();
  }
  const bool begun = std::ranges::none_of(marked, IsAbsent);

  std::string bytes;
  std::string stamp;
  bool whole = true;
  for (uint32_t chunk = 0, chunks = 1; chunk < chunks; ++chunk) {
    const std::vector<Address> copies = CopiesOf(slot, chunk);
    const std::vector<Fetched> read = devices_.Read(copies);
    const Fetched intact = FirstIntact(read, begun);
    if (intact.status.IsNotSupported()) return intact.status;
    if (!intact.status.ok() && !IsAbsent(intact) && !abandon) {
      return Unreadable(copies, intact.status);
    }
    for (size_t i = 0; i < copies.size(); ++i) {
      if (intact.status.ok() || may_exist(copies[i], read[i])) {
        remains->objects[copies[i]].reset();
      }
      if (read[i].payload != intact.payload) {
        remains->missing[copies[i]] = intact.payload;
      }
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
  if (whole) return Decode(bytes, devices_.size(), &remains->changes);
  remains->missing.clear();
  return Status::OK();
}

Status Journal::Replay(bool abandon) {
  // Every slot is read before any is replayed, since a write gives up the
  // devices that are away.
  std::vector<Remains> slots(kSlots);
  for (int slot = 0; slot < kSlots; ++slot) {
    KVRAID_RETURN_IF_ERROR(
        WithContext("the journal", ReadSlot(slot, abandon, &slots[slot])));
  }
  for (int slot = 0; slot < kSlots; ++slot) {
    auto& [objects, missing, changes] = slots[slot];
    if (objects.empty()) continue;
    Status status = devices_.BeginWrites(0);
    // As in Commit(), nothing is changed until the record is fully protected.
    if (status.ok()) status = devices_.Write(missing, /*durable=*/true);
    if (status.ok()) status = Apply(slot, changes, std::move(objects));
    KVRAID_RETURN_IF_ERROR(WithContext("the journal", status));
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

Status Journal::Promise(int slot, const Changes& changes, const Changes& record,
                        bool free_space, Room* room) {
  const Devices devices = devices_.Snapshot();
  const Changes marks = enabled_ ? Marks(slot) : Changes();
  for (const Changes* writes : {&changes, &record, &marks}) {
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
