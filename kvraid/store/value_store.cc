#include "kvraid/store/value_store.h"

#include <algorithm>
#include <string>

#include "kvraid/store/file.h"

namespace kvraid {
namespace {

// Bounds the memory and the time of one parallel round.
constexpr size_t kBytesPerRound = 8 << 20;

constexpr std::array kPackedSlabs = {Slab::kFresh, Slab::kMoved, Slab::kHot};

// Keys count as hot if they come again before a few hundredths of the array
// have been written.
size_t KeysToRemember(const SpaceBudget& budget) {
  return std::min<uint64_t>(budget.AsData(budget.capacity()) >> 16, 1 << 20);
}

Status NoSuchGroup(GroupId id) {
  return Status::NotFound("the array has no group " + std::to_string(id));
}

// Reads in rounds. Once a round is done `consume` gets it, and it is dropped.
Status ReadInRounds(
    const GroupStore& store, std::span<ChunkRead> reads,
    const std::function<Status(std::span<ChunkRead>)>& consume) {
  while (!reads.empty()) {
    size_t count = 0;
    for (size_t bytes = 0; count < reads.size() && bytes < kBytesPerRound;) {
      bytes += reads[count++].length;
    }
    store.Read(reads.first(count));
    KVRAID_RETURN_IF_ERROR(consume(reads.first(count)));
    for (ChunkRead& read : reads.first(count)) read.bytes = {};
    reads = reads.subspan(count);
  }
  return Status::OK();
}

}  // namespace

ValueStore::ValueStore(std::unique_ptr<Volume::Handle> handle,
                       const ArrayOptions& options)
    : handle_(std::move(handle)),
      ledger_(handle_->ledger()),
      size_classes_(options.size_classes),
      records_per_chunk_(options.pack != 0 ? options.pack : UINT64_MAX),
      recent_keys_(KeysToRemember(ledger_.budget())) {
  for (size_t i = 0; i < size_classes_.size(); ++i) {
    const uint32_t capacity = ledger_.budget().PackedChunk(size_classes_[i]);
    largest_packed_.push_back(std::min<size_t>(capacity, Ledger::kMaxOpBytes));
    for (const Slab base : kPackedSlabs) {
      queues_.push_back(
          {static_cast<Slab>(static_cast<uint8_t>(base) + i), capacity});
    }
  }
}

ValueStore::~ValueStore() {
  // If it fails, the next recovery seals them.
  SealAll().PermitUncheckedError();
}

Status ValueStore::Append(Record record, Claimant claimant,
                          Location* location) {
  if (claimant == Claimant::kMovedValues)
    moved_bytes_ += record.key.size() + record.value.size();
  const size_t most =
      Record::kMaxHeaderSize + record.key.size() + record.value.size();
  for (size_t i = 0; i < size_classes_.size(); ++i) {
    if (record.value.size() <= size_classes_[i] && most <= largest_packed_[i]) {
      const auto* const slab =
          std::ranges::find(kPackedSlabs, SlabFor(record, claimant));
      return Pack(i * kPackedSlabs.size() + (slab - kPackedSlabs.begin()),
                  record, claimant, location);
    }
  }
  return Split(record, claimant, location);
}

Slab ValueStore::SlabFor(const Record& record, Claimant claimant) {
  if (claimant == Claimant::kMovedValues) return Slab::kMoved;
  const size_t hash =
      std::hash<std::string_view>()(record.key) + record.column_family;
  return recent_keys_.Repeats(hash) ? Slab::kHot : Slab::kFresh;
}

Status ValueStore::Pack(size_t queue_index, Record& record, Claimant claimant,
                        Location* location) {
  const uint32_t body_checksum = record.BodyChecksum();
  const size_t body_size = record.key.size() + record.value.size();
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(body_size));
  if (record.version == 0) record.version = ledger_.head();
  char header[Record::kMaxHeaderSize];
  const size_t header_size = record.EncodeHeader(header);
  const auto size = static_cast<uint32_t>(header_size + body_size);

  SlabQueue& queue = queues_[queue_index];
  if (queue.lengths[ShortestChunk(queue)] + size > queue.chunk_capacity) {
    Seal(queue);
  }
  if (queue.group == 0) {
    KVRAID_RETURN_IF_ERROR(ledger_.OpenGroups(
        inode(), 1, queue.slab, queue.chunk_capacity, claimant, &queue.group));
  }
  const int chunk = ShortestChunk(queue);
  *location = {queue.group, queue.lengths[chunk], size,
               static_cast<uint8_t>(chunk)};
  Record::SignHeader(header, header_size, body_checksum,
                     ledger_.codec().array_id(), *location);
  ledger_.LogAppend(queue.group, chunk, {header, header_size}, record.key,
                    record.value);
  queue.lengths[chunk] += size;
  if (++queue.records[chunk] == records_per_chunk_ &&
      ShortestChunk(queue) < 0) {
    Seal(queue);
  }
  return ledger_.failure();
}

Status ValueStore::Split(Record& record, Claimant claimant,
                         Location* location) {
  const uint32_t body_checksum = record.BodyChecksum();
  const uint32_t data = ledger_.codec().geometry().data;
  char header[Record::kMaxHeaderSize];
  size_t header_size = 0;
  uint32_t group_size = 0;
  {
    MutexLock lock(ledger_.mutex());
    KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom());
    if (record.version == 0) record.version = ledger_.head();
    header_size = record.EncodeHeader(header);
    *location = {.size = static_cast<uint32_t>(header_size + record.key.size() +
                                               record.value.size())};
    const uint32_t chunk = std::min<uint32_t>(ledger_.budget().SplitChunk(),
                                              DivideUp(location->size, data));
    group_size = chunk * data;
    KVRAID_RETURN_IF_ERROR(
        ledger_.OpenGroups(inode(), DivideUp(location->size, group_size),
                           Slab::kSplit, chunk, claimant, &location->group));
  }
  Record::SignHeader(header, header_size, body_checksum,
                     ledger_.codec().array_id(), *location);

  uint32_t done = 0;
  for (std::string_view rest :
       {std::string_view(header, header_size), record.key, record.value}) {
    while (!rest.empty()) {
      const GroupId group = location->group + done / group_size;
      const std::string_view part =
          rest.substr(0, std::min<size_t>(group_size - done % group_size,
                                          Ledger::kMaxOpBytes));
      rest.remove_prefix(part.size());
      done += part.size();
      MutexLock lock(ledger_.mutex());
      KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(part.size()));
      ledger_.LogAppend(group, 0, part);
      if (done % group_size == 0 || done == location->size) ledger_.Seal(group);
      KVRAID_RETURN_IF_ERROR(ledger_.failure());
    }
  }
  return Status::OK();
}

int ValueStore::ShortestChunk(const SlabQueue& queue) const {
  int shortest = -1;
  for (int chunk = 0; chunk < ledger_.codec().geometry().data; ++chunk) {
    if (queue.records[chunk] < records_per_chunk_ &&
        (shortest < 0 || queue.lengths[chunk] < queue.lengths[shortest])) {
      shortest = chunk;
    }
  }
  return shortest;
}

void ValueStore::Seal(SlabQueue& queue) {
  ledger_.Seal(queue.group);
  queue = {queue.slab, queue.chunk_capacity};
}

Status ValueStore::SealAll() {
  KVRAID_RETURN_IF_ERROR(ledger_.owner().Check());
  MutexLock lock(ledger_.mutex());
  for (SlabQueue& queue : queues_) {
    if (queue.group == 0) continue;
    KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom());
    Seal(queue);
  }
  return Status::OK();
}

bool ValueStore::Plan(const Location& location,
                      std::vector<ChunkRead>* reads) const {
  const GroupTable& groups = ledger_.catalog().groups();
  const GroupTable::Entry* entry = groups.Find(location.group);
  if (entry == nullptr || entry->slab != Slab::kSplit) {
    return groups.PlanRead(location.group, location.chunk, location.offset,
                           location.size, reads);
  }
  GroupId id = location.group;
  for (uint32_t left = location.size; left > 0; ++id) {
    const std::optional<Group> group = groups.Sealed(id);
    if (!group) return false;
    const uint32_t length = std::min(left, group->shape.size);
    if (!groups.PlanRead(id, 0, 0, length, reads)) return false;
    left -= length;
  }
  return true;
}

void ValueStore::Read(std::span<RecordRead> reads) const {
  if (ledger_.owner().in_child()) {
    for (RecordRead& read : reads) read.status = ledger_.owner().Check();
    return;
  }
  while (!reads.empty()) {
    std::vector<ChunkRead> parts;
    std::vector<size_t> ends;  // Of each record's parts.
    {
      MutexLock lock(ledger_.mutex());
      size_t bytes = 0;
      for (RecordRead& read : reads) {
        bytes += read.location.size;
        if (bytes > kBytesPerRound && !ends.empty()) break;
        const size_t first = parts.size();
        if (!Plan(read.location, &parts)) parts.resize(first);
        ends.push_back(parts.size());
      }
    }
    // A record larger than a round comes alone, and Finish() reads it.
    if (reads[0].location.size <= kBytesPerRound) handle_->store().Read(parts);
    for (size_t i = 0, first = 0; i < ends.size(); first = ends[i++]) {
      reads[i].status =
          Finish(std::span(parts).subspan(first, ends[i] - first), &reads[i]);
    }
    reads = reads.subspan(ends.size());
  }
}

Status ValueStore::Finish(std::span<ChunkRead> parts, RecordRead* read) const {
  Location location = read->location;
  if (parts.empty()) return NoSuchGroup(location.group);
  if (parts.size() == 1 && location.size <= kBytesPerRound) {
    KVRAID_RETURN_IF_ERROR(parts[0].status);
    read->bytes = parts[0].bytes;
  } else {
    read->bytes = Buffer(location.size);
    char* out = read->bytes.data();
    const auto copy = [&out](std::span<ChunkRead> done) {
      char* start = out;
      for (const ChunkRead& part : done) out += part.length;
      return Concatenate(done, start);
    };
    KVRAID_RETURN_IF_ERROR(location.size <= kBytesPerRound
                               ? copy(parts)
                               : ReadInRounds(handle_->store(), parts, copy));
  }
  return Record::Parse(read->bytes.view(), ledger_.codec().array_id(),
                       &location, &read->record);
}

Status ValueStore::ReadGroups(std::span<const Group> groups,
                              std::vector<ChunkRead>* reads) const {
  KVRAID_RETURN_IF_ERROR(ledger_.owner().Check());
  {
    MutexLock lock(ledger_.mutex());
    for (const Group& group : groups) {
      const bool packed = IsPacked(group.key.slab);
      for (int chunk = 0; chunk < (packed ? group.shape.chunks : 1); ++chunk) {
        if (!ledger_.catalog().groups().PlanRead(
                group.key.id, chunk, 0,
                packed ? group.shape.width : group.shape.size, reads)) {
          return NoSuchGroup(group.key.id);
        }
      }
    }
  }
  handle_->store().Read(*reads);
  return Status::OK();
}

std::vector<HeldGroup> ValueStore::SealedGroups() const {
  MutexLock lock(ledger_.mutex());
  const Catalog& catalog = ledger_.catalog();
  std::vector<HeldGroup> held;
  for (const Piece& piece : catalog.Find(inode())->pieces) {
    const std::optional<Group> group = catalog.groups().Sealed(piece.group);
    if (!group) continue;
    held.push_back({*group, piece.LiveBytes(group->shape.size),
                    catalog.groups().Find(piece.group)->references > 1});
  }
  return held;
}

GroupId ValueStore::NextGroup() const {
  MutexLock lock(ledger_.mutex());
  return ledger_.catalog().next_group();
}

GroupId ValueStore::FirstUnsealed() const {
  MutexLock lock(ledger_.mutex());
  for (const auto& [id, buffer] : ledger_.catalog().groups().buffers()) {
    if (buffer.open && buffer.owner == inode()) return id;
  }
  return ledger_.catalog().next_group();
}

Status ValueStore::SkipGroupsBelow(GroupId first) {
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom());
  ledger_.Log({Op::kSkipGroups, {first}});
  return ledger_.failure();
}

bool ValueStore::IsThin(const Group& group) const {
  if (!IsPacked(group.key.slab) || records_per_chunk_ != UINT64_MAX)
    return false;
  const Geometry& geometry = ledger_.codec().geometry();
  uint64_t footprint = 0;
  for (int position = 0; position < geometry.width(); ++position) {
    footprint += ledger_.codec().Footprint(group, position);
  }
  const uint64_t smallest_full =
      uint64_t{largest_packed_.front()} * geometry.data;
  return group.shape.size < smallest_full / 16 ||
         footprint * geometry.data >
             uint64_t{2} * group.shape.size * geometry.width();
}

bool ValueStore::Holds(GroupId group) const {
  MutexLock lock(ledger_.mutex());
  return ledger_.catalog().Find(inode())->Find(group) != nullptr;
}

Status ValueStore::SaveCensus(
    std::span<const std::pair<GroupId, uint32_t>> counts) {
  std::string list;
  for (const auto& [group, live] : counts) {
    PutVarint(&list, group);
    PutVarint(&list, live);
    if (list.size() < Ledger::kMaxOpBytes) continue;
    KVRAID_RETURN_IF_ERROR(LogList(Op::kCensus, std::exchange(list, {})));
  }
  return LogList(Op::kCensus, list);
}

Status ValueStore::Release(std::span<const GroupId> groups) {
  std::string list;
  for (const GroupId group : groups) {
    PutVarint(&list, group);
    if (list.size() < Ledger::kMaxOpBytes) continue;
    KVRAID_RETURN_IF_ERROR(LogList(Op::kRelease, std::exchange(list, {})));
  }
  return LogList(Op::kRelease, list);
}

Status ValueStore::LogList(Op::Type type, std::string_view list) {
  if (list.empty()) return Status::OK();
  MutexLock lock(ledger_.mutex());
  const Op op{type, {inode()}, list};
  if (type == Op::kCensus) return ledger_.Advise(op);
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(list.size()));
  ledger_.Log(op);
  return ledger_.failure();
}

}  // namespace kvraid
