#include "kvraid/store/value_store.h"

#include <algorithm>
#include <string>

#include "kvraid/store/file.h"

namespace kvraid {
namespace {

// Bounds the memory and the time of one parallel round.
constexpr size_t kBytesPerRound = 8 << 20;

Status HasGone(const HeldGroup& held) {
  return Status::NotFound("group " + std::to_string(held.id()) + " has gone");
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

void ForEachGroup(const Catalog& catalog, InodeId store, AddressRange range,
                  const std::function<bool(const HeldGroup&)>& visit) {
  const auto& pieces = catalog.Find(store)->pieces;
  auto entry = pieces.Floor(range.first);
  if (entry == pieces.end()) entry = pieces.begin();
  for (; entry != pieces.end() && entry->first < range.end; ++entry) {
    const auto& [first, piece] = *entry;
    const std::optional<Group> group = catalog.groups().Sealed(piece.group);
    if (!group) continue;
    const HeldGroup held{first, *group, piece.forwarding, piece.garbage,
                         piece.records};
    if ((first >= range.first || held.last() >= range.first) && !visit(held))
      return;
  }
}

bool ValueStore::empty() const {
  MutexLock lock(ledger_.mutex());
  return Self().pieces.empty();
}

GroupId ValueStore::adopted_end() const {
  MutexLock lock(ledger_.mutex());
  return Self().adopted_end;
}

GroupId ValueStore::FirstUnsealed() const {
  MutexLock lock(ledger_.mutex());
  for (const auto& [id, buffer] : ledger_.catalog().groups().buffers()) {
    if (buffer.open && buffer.owner == inode()) return id;
  }
  return ledger_.catalog().next_group();
}

bool ValueStore::PlanRead(const Location& location, HeldGroup* held,
                          std::vector<ChunkRead>* reads) const {
  const GroupTable& groups = ledger_.catalog().groups();
  const auto& pieces = Self().pieces;
  auto piece = pieces.Floor(location.address());
  if (piece == pieces.end()) return false;
  *held = {piece->first,
           {{groups.Find(piece->second.group)->slab}},
           piece->second.forwarding};
  if (held->packed()) {
    const std::optional<Window> window = held->WindowOf(location);
    return window && groups.PlanRead(piece->second.group, window->chunk,
                                     window->offset, window->length, reads);
  }
  if (piece->first != location.address()) return false;
  for (uint32_t left = location.size;;) {
    const std::optional<Group> group = groups.Sealed(piece->second.group);
    if (!group || group->key.slab != Slab::kSplit) return false;
    const uint32_t length = std::min(left, group->shape.size);
    if (!groups.PlanRead(group->key.id, 0, 0, length, reads)) return false;
    if ((left -= length) == 0) return true;
    const Address previous = piece->first;
    if (++piece == pieces.end() || !Continues(previous, piece->first))
      return false;
  }
}

void ValueStore::Read(std::span<RecordRead> reads) const {
  if (ledger_.owner().in_child()) {
    for (RecordRead& read : reads) read.status = ledger_.owner().Check();
    return;
  }
  while (!reads.empty()) {
    std::vector<ChunkRead> parts;
    std::vector<Plan> plans;
    Ledger::Hold hold;
    {
      MutexLock lock(ledger_.mutex());
      hold = ledger_.HoldForReading();
      size_t bytes = 0;
      for (RecordRead& read : reads) {
        bytes += read.location.size;
        if (bytes > kBytesPerRound && !plans.empty()) break;
        const size_t first = parts.size();
        Plan& plan = plans.emplace_back();
        if (!PlanRead(read.location, &plan.held, &parts)) parts.resize(first);
        plan.end = parts.size();
      }
    }
    // A record larger than a round comes alone, and Finish() reads it.
    if (reads[0].location.size <= kBytesPerRound) handle_->store().Read(parts);
    for (size_t i = 0, first = 0; i < plans.size(); first = plans[i++].end) {
      reads[i].status = Finish(
          plans[i].held, std::span(parts).subspan(first, plans[i].end - first),
          &reads[i]);
    }
    reads = reads.subspan(plans.size());
  }
}

Status ValueStore::Finish(const HeldGroup& held, std::span<ChunkRead> parts,
                          RecordRead* read) const {
  Location location = read->location;
  if (parts.empty()) return NoSuchRecord(location);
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
  return held.moved() ? held.Find(read->bytes.view(), array_id(), location,
                                  &read->record)
                      : Record::Parse(read->bytes.view(), array_id(), &location,
                                      &read->record);
}

Status ValueStore::ReadGroups(std::span<const HeldGroup> groups,
                              std::vector<ChunkRead>* reads) const {
  KVRAID_RETURN_IF_ERROR(ledger_.owner().Check());
  Ledger::Hold hold;
  {
    MutexLock lock(ledger_.mutex());
    hold = ledger_.HoldForReading();
    for (const HeldGroup& held : groups) {
      const GroupShape& shape = held.group.shape;
      for (int chunk = 0; chunk < (held.packed() ? shape.chunks : 1); ++chunk) {
        if (!ledger_.catalog().groups().PlanRead(
                held.id(), chunk, 0, held.packed() ? shape.width : shape.size,
                reads))
          return HasGone(held);
      }
    }
  }
  handle_->store().Read(*reads);
  return Status::OK();
}

Status ValueStore::ReadRecords(std::span<const HeldGroup> groups,
                               GroupContents* contents) const {
  *contents = {};
  KVRAID_RETURN_IF_ERROR(ReadGroups(groups, &contents->chunks));
  auto read = contents->chunks.begin();
  for (const HeldGroup& held : groups) {
    for (int chunk = 0; chunk < held.group.shape.chunks; ++chunk, ++read) {
      const Status status =
          read->status.ok() ? held.ParseChunk(read->bytes.view(), chunk,
                                              array_id(), &contents->records)
                            : read->status;
      if (!status.ok())
        contents->failures.push_back({contents->ends.size(), chunk, status});
    }
    contents->ends.push_back(contents->records.size());
  }
  return Status::OK();
}

std::vector<HeldGroup> ValueStore::GroupsIn(AddressRange range) const {
  constexpr size_t kMostUnderLock = 4096;
  std::vector<HeldGroup> groups;
  size_t most = kMostUnderLock;
  const auto add = [&](const HeldGroup& held) {
    groups.push_back(held);
    return groups.size() < most;
  };
  {
    MutexLock lock(ledger_.mutex());
    ForEachGroup(ledger_.catalog(), inode(), range, add);
  }
  if (groups.size() < most) return groups;
  groups.clear();
  most = SIZE_MAX;
  ForEachGroup(ledger_.CopyCatalog(), inode(), range, add);
  return groups;
}

Status ValueStore::SealAll() {
  KVRAID_RETURN_IF_ERROR(ledger_.owner().Check());
  MutexLock lock(ledger_.mutex());
  std::vector<GroupId> open;
  for (const auto& [id, buffer] : ledger_.catalog().groups().buffers()) {
    if (buffer.open && buffer.owner == inode() && !IsFilledAtOnce(buffer.slab))
      open.push_back(id);
  }
  for (const GroupId id : open) {
    KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom());
    const GroupBuffer* buffer = ledger_.catalog().groups().BufferOf(id);
    // Its first record may have found no room.
    if (buffer != nullptr && buffer->open && buffer->size() == 0) {
      PieceList empty;
      empty.Remove({id});
      ledger_.Log(empty.AsReplacement(inode()));
    }
    ledger_.Seal(id);
  }
  return ledger_.failure();
}

Status ValueStore::SaveCounts(std::span<const HeldGroup> groups) {
  PieceList list;
  MutexLock lock(ledger_.mutex());
  for (const HeldGroup& held : groups) {
    if (Has(held)) list.Count(held.first, held.garbage, held.records);
  }
  return list.size() == 0 ? Status::OK()
                          : ledger_.Advise(list.AsCount(inode()));
}

Status ValueStore::Replace(std::span<const HeldGroup> old,
                           std::span<const HeldGroup> added) {
  PieceList list;
  for (const HeldGroup& held : old) list.Remove(held.first);
  for (const HeldGroup& held : added)
    list.Add(held.first,
             {held.id(), held.garbage, held.records, held.forwarding});
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom(list.size()));
  for (const HeldGroup& held : old) {
    if (!Has(held)) return HasGone(held);
  }
  // Another group inside a new one's range would hide the rest of its records.
  const auto& pieces = Self().pieces;
  for (const HeldGroup& held : added) {
    const Address last = held.last();
    for (auto piece = pieces.LowerBound(held.first);
         piece != pieces.end() && piece->first <= last; ++piece) {
      if (!std::ranges::binary_search(old, piece->first, {}, &HeldGroup::first))
        return Status::NotFound("the groups are no longer neighbours");
    }
  }
  ledger_.Log(list.AsReplacement(inode()));
  return ledger_.failure();
}

bool ValueStore::Has(const HeldGroup& held) const {
  const Piece* piece = Self().pieces.Find(held.first);
  return piece != nullptr && piece->group == held.id();
}

Status ValueStore::Adopt(GroupId end, uint64_t version) {
  return Log({Op::kAdopt, {inode(), end, version}});
}

Status ValueStore::SkipGroupsBelow(GroupId first) {
  return Log({Op::kSkipGroups, {first}});
}

Status ValueStore::Log(const Op& op) {
  MutexLock lock(ledger_.mutex());
  KVRAID_RETURN_IF_ERROR(ledger_.MakeRoom());
  ledger_.Log(op);
  return ledger_.failure();
}

Status OpenStoreOf(Volume& volume, std::string_view path,
                   std::unique_ptr<ValueStore>* store) {
  PathInfo info;
  KVRAID_RETURN_IF_ERROR(volume.Stat(path, &info));
  std::unique_ptr<Volume::Handle> handle = volume.Open(info.store);
  if (!handle) return Status::InvalidArgument(path, "holds no values");
  *store = std::make_unique<ValueStore>(std::move(handle));
  return Status::OK();
}

}  // namespace kvraid
