#include "kvraid/store/value_store.h"

#include <algorithm>
#include <string>

#include "kvraid/store/file.h"

namespace kvraid {
namespace {

// Bounds the memory and the time that one batch of reads takes.
constexpr size_t kBytesPerBatch = 8 << 20;

Status HasGone(const ValueGroup& value_group) {
  return Status::NotFound("group " + std::to_string(value_group.id()) +
                          " has gone");
}

// Performs `reads` in batches. It gives each finished batch to `consume`, and
// then frees the batch's bytes.
Status ReadInBatches(
    const GroupStore& store, std::span<ChunkRead> reads,
    const std::function<Status(std::span<ChunkRead>)>& consume) {
  while (!reads.empty()) {
    size_t count = 0;
    for (size_t bytes = 0; count < reads.size() && bytes < kBytesPerBatch;) {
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
                  const std::function<bool(const ValueGroup&)>& visit) {
  const auto& store_groups = catalog.Find(store)->store_groups;
  auto entry = store_groups.Floor(range.first);
  if (entry == store_groups.end()) entry = store_groups.begin();
  for (; entry != store_groups.end() && entry->first < range.end; ++entry) {
    const auto& [first, store_group] = *entry;
    const std::optional<Group> group =
        catalog.groups().Sealed(store_group.group);
    if (!group) continue;
    const ValueGroup value_group{first, *group, store_group.forwarding,
                                 store_group.garbage, store_group.records};
    if ((first >= range.first || value_group.last() >= range.first) &&
        !visit(value_group))
      return;
  }
}

bool ValueStore::empty() const {
  MutexLock lock(op_log_.mutex());
  return Self().store_groups.empty();
}

GroupId ValueStore::adopted_end() const {
  MutexLock lock(op_log_.mutex());
  return Self().adopted_end;
}

GroupId ValueStore::FirstUnsealed() const {
  MutexLock lock(op_log_.mutex());
  for (const auto& [id, buffer] : op_log_.catalog().groups().buffers()) {
    if (buffer.open && buffer.owner == inode()) return id;
  }
  return op_log_.catalog().next_group();
}

bool ValueStore::PlanRead(const Location& location, ValueGroup* value_group,
                          std::vector<ChunkRead>* reads) const {
  const GroupTable& groups = op_log_.catalog().groups();
  const auto& store_groups = Self().store_groups;
  auto store_group = store_groups.Floor(location.address());
  if (store_group == store_groups.end()) return false;
  *value_group = {store_group->first,
                  {{groups.Find(store_group->second.group)->slab}},
                  store_group->second.forwarding};
  if (value_group->packed()) {
    const std::optional<Window> window = value_group->WindowOf(location);
    return window && groups.PlanRead(store_group->second.group, window->chunk,
                                     window->offset, window->length, reads);
  }
  if (store_group->first != location.address()) return false;
  for (uint32_t left = location.size;;) {
    const std::optional<Group> group = groups.Sealed(store_group->second.group);
    if (!group || group->key.slab != Slab::kSplit) return false;
    const uint32_t length = std::min(left, group->shape.size);
    if (!groups.PlanRead(group->key.id, 0, 0, length, reads)) return false;
    if ((left -= length) == 0) return true;
    const Address previous = store_group->first;
    if (++store_group == store_groups.end() ||
        !Continues(previous, store_group->first))
      return false;
  }
}

void ValueStore::Read(std::span<RecordRead> reads) const {
  if (op_log_.owner().in_child()) {
    for (RecordRead& read : reads) read.status = op_log_.owner().Check();
    return;
  }
  while (!reads.empty()) {
    std::vector<ChunkRead> parts;
    std::vector<Plan> plans;
    GroupPin pin;
    {
      MutexLock lock(op_log_.mutex());
      pin = op_log_.PinForReading();
      size_t bytes = 0;
      for (RecordRead& read : reads) {
        bytes += read.location.size;
        if (bytes > kBytesPerBatch && !plans.empty()) break;
        const size_t first = parts.size();
        Plan& plan = plans.emplace_back();
        if (!PlanRead(read.location, &plan.value_group, &parts))
          parts.resize(first);
        plan.end = parts.size();
      }
    }
    // A record larger than a batch is planned alone, and Finish() reads it.
    if (reads[0].location.size <= kBytesPerBatch) handle_->store().Read(parts);
    for (size_t i = 0, first = 0; i < plans.size(); first = plans[i++].end) {
      reads[i].status = Finish(
          plans[i].value_group,
          std::span(parts).subspan(first, plans[i].end - first), &reads[i]);
    }
    reads = reads.subspan(plans.size());
  }
}

Status ValueStore::Finish(const ValueGroup& value_group,
                          std::span<ChunkRead> parts, RecordRead* read) const {
  Location location = read->location;
  if (parts.empty()) return NoSuchRecord(location);
  if (parts.size() == 1 && location.size <= kBytesPerBatch) {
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
    KVRAID_RETURN_IF_ERROR(location.size <= kBytesPerBatch
                               ? copy(parts)
                               : ReadInBatches(handle_->store(), parts, copy));
  }
  return value_group.moved() ? value_group.Find(read->bytes.view(), array_id(),
                                                location, &read->record)
                             : Record::Parse(read->bytes.view(), array_id(),
                                             &location, &read->record);
}

Status ValueStore::ReadGroups(std::span<const ValueGroup> groups,
                              std::vector<ChunkRead>* reads) const {
  KVRAID_RETURN_IF_ERROR(op_log_.owner().Check());
  GroupPin pin;
  {
    MutexLock lock(op_log_.mutex());
    pin = op_log_.PinForReading();
    for (const ValueGroup& value_group : groups) {
      const GroupShape& shape = value_group.group.shape;
      for (int chunk = 0; chunk < (value_group.packed() ? shape.chunks : 1);
           ++chunk) {
        if (!op_log_.catalog().groups().PlanRead(
                value_group.id(), chunk, 0,
                value_group.packed() ? shape.width : shape.size, reads))
          return HasGone(value_group);
      }
    }
  }
  handle_->store().Read(*reads);
  return Status::OK();
}

Status ValueStore::ReadRecords(std::span<const ValueGroup> groups,
                               GroupContents* contents) const {
  *contents = {};
  KVRAID_RETURN_IF_ERROR(ReadGroups(groups, &contents->chunks));
  auto read = contents->chunks.begin();
  for (const ValueGroup& value_group : groups) {
    for (int chunk = 0; chunk < value_group.group.shape.chunks;
         ++chunk, ++read) {
      const Status status =
          read->status.ok()
              ? value_group.ParseChunk(read->bytes.view(), chunk, array_id(),
                                       &contents->records)
              : read->status;
      if (!status.ok())
        contents->failures.push_back({contents->ends.size(), chunk, status});
    }
    contents->ends.push_back(contents->records.size());
  }
  return Status::OK();
}

std::vector<ValueGroup> ValueStore::GroupsIn(AddressRange range) const {
  constexpr size_t kMostUnderLock = 4096;
  std::vector<ValueGroup> groups;
  size_t most = kMostUnderLock;
  const auto add = [&](const ValueGroup& value_group) {
    groups.push_back(value_group);
    return groups.size() < most;
  };
  {
    MutexLock lock(op_log_.mutex());
    ForEachGroup(op_log_.catalog(), inode(), range, add);
  }
  if (groups.size() < most) return groups;
  // There are too many to list under the mutex, so start again on a copy.
  groups.clear();
  most = SIZE_MAX;
  ForEachGroup(op_log_.CopyCatalog(), inode(), range, add);
  return groups;
}

Status ValueStore::SealAll() {
  KVRAID_RETURN_IF_ERROR(op_log_.owner().Check());
  MutexLock lock(op_log_.mutex());
  std::vector<GroupId> open;
  for (const auto& [id, buffer] : op_log_.catalog().groups().buffers()) {
    if (buffer.open && buffer.owner == inode() && !IsFilledAtOnce(buffer.slab))
      open.push_back(id);
  }
  for (const GroupId id : open) {
    KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
    const GroupBuffer* buffer = op_log_.catalog().groups().BufferOf(id);
    // A group whose first record found no room is empty. It cannot be sealed,
    // so it is removed.
    if (buffer != nullptr && buffer->open && buffer->size() == 0) {
      StoreGroupList empty;
      empty.Remove({id});
      op_log_.Log(empty.AsReplacement(inode()));
    }
    op_log_.Seal(id);
  }
  return op_log_.failure();
}

Status ValueStore::SaveCounts(std::span<const ValueGroup> groups) {
  StoreGroupList list;
  MutexLock lock(op_log_.mutex());
  for (const ValueGroup& value_group : groups) {
    if (Has(value_group))
      list.Count(value_group.first, value_group.garbage, value_group.records);
  }
  return list.size() == 0 ? Status::OK()
                          : op_log_.LogIfActive(list.AsCount(inode()));
}

Status ValueStore::Replace(std::span<const ValueGroup> old,
                           std::span<const ValueGroup> added) {
  StoreGroupList list;
  for (const ValueGroup& value_group : old) list.Remove(value_group.first);
  for (const ValueGroup& value_group : added)
    list.Add(value_group.first, {value_group.id(), value_group.garbage,
                                 value_group.records, value_group.forwarding});
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(list.size()));
  for (const ValueGroup& value_group : old) {
    if (!Has(value_group)) return HasGone(value_group);
  }
  // Another group inside a new one's range would hide the rest of its records.
  const auto& store_groups = Self().store_groups;
  for (const ValueGroup& value_group : added) {
    const Address last = value_group.last();
    for (auto store_group = store_groups.LowerBound(value_group.first);
         store_group != store_groups.end() && store_group->first <= last;
         ++store_group) {
      if (!std::ranges::binary_search(old, store_group->first, {},
                                      &ValueGroup::first))
        return Status::NotFound("the groups are no longer neighbours");
    }
  }
  op_log_.Log(list.AsReplacement(inode()));
  return op_log_.failure();
}

bool ValueStore::Has(const ValueGroup& value_group) const {
  const StoreGroup* store_group = Self().store_groups.Find(value_group.first);
  return store_group != nullptr && store_group->group == value_group.id();
}

Status ValueStore::Adopt(GroupId end, uint64_t version) {
  return Log({Op::kAdopt, {inode(), end, version}});
}

Status ValueStore::SkipGroupsBelow(GroupId first) {
  return Log({Op::kSkipGroups, {first}});
}

Status ValueStore::Log(const Op& op) {
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
  op_log_.Log(op);
  return op_log_.failure();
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
