#include "kvraid/log/group_table.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "devices/base/coding.h"

namespace kvraid {

std::vector<std::string_view> GroupBuffer::Chunks(const Group& group) const {
  if (!IsPacked(group.key.slab)) {
    return GroupCodec::Cut(Lane(0).view(), group.shape.width);
  }
  std::vector<std::string_view> chunks(group.shape.chunks);
  for (int i = 0; i < group.shape.chunks; ++i) chunks[i] = Lane(i).view();
  return chunks;
}

const GroupTable::Entry* GroupTable::Find(GroupId id) const {
  const auto found = entries_.find(id);
  return found == entries_.end() ? nullptr : &found->second;
}

std::optional<Group> GroupTable::Sealed(GroupId id) const {
  const Entry* entry = Find(id);
  if (entry == nullptr || entry->stage == Stage::kOpen) return std::nullopt;
  return GroupOf(id, *entry);
}

const GroupBuffer* GroupTable::BufferOf(GroupId id) const {
  const auto found = buffers_.find(id);
  return found == buffers_.end() ? nullptr : &found->second;
}

bool GroupTable::PlanRead(GroupId id, int chunk, uint32_t offset,
                          uint32_t length,
                          std::vector<ChunkRead>* reads) const {
  const Entry* entry = Find(id);
  if (entry == nullptr) return false;
  const Group group = GroupOf(id, *entry);
  const bool packed = IsPacked(entry->slab);
  if (chunk >= (packed ? group.shape.chunks : 1) ||
      uint64_t{offset} + length >
          (packed ? group.shape.width : group.shape.size)) {
    return false;
  }
  if (const GroupBuffer* buffer =
          entry->stage == Stage::kStored ? nullptr : BufferOf(id)) {
    reads->push_back({.length = length,
                      .in_memory = true,
                      .bytes = buffer->Lane(chunk).Part(offset, length)});
  } else if (packed) {
    reads->push_back({group, chunk, offset, length});
  } else {
    const uint32_t width = group.shape.width;
    for (const uint32_t end = offset + length; offset < end;) {
      const uint32_t part = std::min(end - offset, width - offset % width);
      reads->push_back(
          {group, static_cast<int>(offset / width), offset % width, part});
      offset += part;
    }
  }
  return true;
}

bool GroupTable::Open(GroupId id, Slab slab, InodeId owner, uint32_t capacity) {
  const auto data = static_cast<uint8_t>(codec_->geometry().data);
  const Entry entry{{capacity * data, capacity, data}, 0, 1, slab};
  if (!IsPossible(slab, entry.shape) || !entries_.emplace(id, entry).second) {
    return false;
  }
  buffers_[id] = {owner, capacity, slab};
  ChargeOpen(id, entry, 1);
  return true;
}

const GroupBuffer* GroupTable::Append(
    GroupId id, int chunk, std::initializer_list<std::string_view> parts) {
  const auto found = buffers_.find(id);
  if (found == buffers_.end() || !found->second.open) return nullptr;
  GroupBuffer& buffer = found->second;
  const int data = codec_->geometry().data;
  const int lanes = IsPacked(buffer.slab) ? data : 1;
  if (chunk >= lanes) return nullptr;
  uint64_t length = buffer.lengths[chunk];
  for (const std::string_view part : parts) length += part.size();
  if (length * lanes > uint64_t{buffer.capacity} * data) return nullptr;

  if (buffer.bytes.empty()) buffer.bytes = Buffer(buffer.capacity * data);
  char* out =
      buffer.bytes.data() + chunk * buffer.capacity + buffer.lengths[chunk];
  for (const std::string_view part : parts) out += part.copy(out, part.size());
  buffer.lengths[chunk] = length;
  return &buffer;
}

bool GroupTable::Seal(GroupId id, GroupShape shape) {
  const auto found = entries_.find(id);
  if (found == entries_.end()) return false;
  Entry& entry = found->second;
  if (entry.stage != Stage::kOpen || !IsPossible(entry.slab, shape)) {
    return false;
  }
  ChargeOpen(id, entry, -1);
  entry.shape = shape;
  entry.epoch = epoch_;
  entry.stage = Stage::kSealed;
  buffers_.at(id).open = false;
  Charge(GroupOf(id, entry), 1);
  return true;
}

bool GroupTable::AddStored(const Group& group) {
  const Entry entry{group.shape, group.key.epoch, 0, group.key.slab,
                    Stage::kStored};
  if (!IsPossible(entry.slab, entry.shape) ||
      !entries_.emplace(group.key.id, entry).second) {
    return false;
  }
  Charge(group, 1);
  return true;
}

void GroupTable::MarkStored(GroupId id, uint32_t epoch) {
  const auto found = entries_.find(id);
  if (found == entries_.end() || found->second.stage != Stage::kSealed) return;
  found->second.stage = Stage::kStored;
  found->second.epoch = epoch;
  buffers_.erase(id);
}

void GroupTable::Release(GroupId id) {
  const auto found = entries_.find(id);
  Entry& entry = found->second;
  if (--entry.references > 0) return;
  if (entry.stage == Stage::kOpen) {
    ChargeOpen(id, entry, -1);
  } else {
    doomed_.push_back(GroupOf(id, entry));
  }
  buffers_.erase(id);
  entries_.erase(found);
}

void GroupTable::StartEpoch(uint32_t epoch) {
  epoch_ = epoch;
  for (const auto& [id, buffer] : buffers_) entries_.at(id).epoch = epoch;
}

uint64_t GroupTable::most_used() const { return std::ranges::max(used_); }

uint64_t GroupTable::total_used() const {
  return std::accumulate(used_.begin(), used_.end(), uint64_t{0});
}

bool GroupTable::IsPossible(Slab slab, GroupShape shape) const {
  if (slab > Slab::kFile || shape.width == 0 || shape.width > kMaxChunkSize ||
      shape.chunks > codec_->geometry().data || shape.size < shape.width ||
      shape.size > shape.width * shape.chunks) {
    return false;
  }
  return IsPacked(slab) || shape.chunks == DivideUp(shape.size, shape.width);
}

void GroupTable::Charge(const Group& group, int64_t sign) {
  const int slots = static_cast<int>(used_.size());
  for (int position = 0; position < codec_->geometry().width(); ++position) {
    used_[group.key.SlotOf(position, slots)] +=
        sign * codec_->Footprint(group, position);
  }
  if (group.key.slab == Slab::kFile) {
    file_footprint_ += sign * (group.shape.size / codec_->geometry().data);
  }
}

void GroupTable::ChargeOpen(GroupId id, const Entry& entry, int64_t sign) {
  Charge(GroupOf(id, entry), sign);
  // The parts of a large record are opened together, but filled one by one.
  if (entry.slab != Slab::kSplit) open_footprint_ += sign * entry.shape.width;
}

}  // namespace kvraid
