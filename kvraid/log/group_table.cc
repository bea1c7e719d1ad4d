#include "kvraid/log/group_table.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "devices/base/coding.h"

namespace kvraid {

uint32_t GroupBuffer::size() const {
  return std::accumulate(lengths.begin(), lengths.end(), 0U);
}

std::vector<std::string_view> GroupBuffer::Chunks(const Group& group) const {
  if (!IsPacked(group.key.slab)) {
    return GroupCodec::Cut(BytesOf(0).view(), group.shape.width);
  }
  std::vector<std::string_view> chunks(group.shape.chunks);
  for (int i = 0; i < group.shape.chunks; ++i) chunks[i] = BytesOf(i).view();
  return chunks;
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
                      .bytes = buffer->BytesOf(chunk).Part(offset, length)});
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
  if (!IsPossible(slab, entry.shape) || !entries_.Insert(id, entry))
    return false;
  // A large record, or a move, must know at once that all of it will fit.
  const uint32_t width =
      IsFilledAtOnce(slab)
          ? capacity
          : std::min(capacity, codec_->ChunkCapacity(kFirstWidth));
  ChargeOpen(buffers_[id] = {owner, capacity, width, slab}, 1);
  return true;
}

const GroupBuffer* GroupTable::Append(
    GroupId id, int chunk, std::initializer_list<std::string_view> parts) {
  const auto found = buffers_.find(id);
  if (found == buffers_.end() || !found->second.open) return nullptr;
  GroupBuffer& buffer = found->second;
  const int data = codec_->geometry().data;
  const int runs = IsPacked(buffer.slab) ? data : 1;
  if (chunk >= runs) return nullptr;
  uint64_t length = buffer.lengths[chunk];
  for (const std::string_view part : parts) length += part.size();
  if (length * runs > uint64_t{buffer.capacity} * data) return nullptr;

  const size_t added = length - buffer.lengths[chunk];
  if (const uint32_t width = WidthFor(buffer, chunk, added);
      width > buffer.width)
    Widen(id, width);
  if (buffer.bytes.empty()) buffer.bytes = Buffer(buffer.width * data);
  char* out =
      buffer.bytes.data() + chunk * buffer.width + buffer.lengths[chunk];
  for (const std::string_view part : parts) out += part.copy(out, part.size());
  buffer.lengths[chunk] = length;
  return &buffer;
}

uint32_t GroupTable::WidthFor(const GroupBuffer& buffer, int chunk,
                              size_t bytes) const {
  const uint64_t chunks_in_run =
      IsPacked(buffer.slab) ? 1 : codec_->geometry().data;
  uint32_t width = buffer.width;
  for (uint64_t footprint = kFirstWidth;
       width < buffer.capacity &&
       width * chunks_in_run < buffer.lengths[chunk] + bytes;
       footprint *= 2) {
    width = footprint > kMaxChunkSize
                ? buffer.capacity
                : std::clamp(codec_->ChunkCapacity(footprint), width,
                             buffer.capacity);
  }
  return width;
}

void GroupTable::Widen(GroupId id, uint32_t width) {
  GroupBuffer& buffer = buffers_.at(id);
  const GroupBuffer narrow = buffer;
  ChargeOpen(narrow, -1);
  buffer.width = width;
  buffer.bytes = Buffer(width * codec_->geometry().data);
  for (int chunk = 0; chunk < codec_->geometry().data; ++chunk)
    narrow.BytesOf(chunk).view().copy(buffer.bytes.data() + chunk * width,
                                      narrow.lengths[chunk]);
  ChargeOpen(buffer, 1);
}

void GroupTable::SetOwner(GroupId id, InodeId owner) {
  if (const auto found = buffers_.find(id); found != buffers_.end())
    found->second.owner = owner;
}

Placement GroupTable::RotatedPlacement(GroupId id, GroupShape shape) const {
  return shape.Trim(
      Placement::Rotated(id, FirstSlots(static_cast<int>(used_.size())),
                         width()),
      codec_->geometry());
}

bool GroupTable::Seal(GroupId id, GroupShape shape,
                      const Placement& placement) {
  Entry* entry = entries_.FindToChange(id);
  if (entry == nullptr || entry->stage != Stage::kOpen ||
      !IsPossible({{entry->slab}, shape, placement}))
    return false;
  GroupBuffer& buffer = buffers_.at(id);
  ChargeOpen(buffer, -1);
  buffer.open = false;
  entry->shape = shape;
  entry->placement = placement;
  entry->epoch = epoch_;
  entry->stage = Stage::kSealed;
  Charge(GroupOf(id, *entry), 1);
  Tally(GroupOf(id, *entry), 1);
  return true;
}

bool GroupTable::AddStored(const Group& group) {
  const Entry entry{group.shape,    group.key.epoch, 0,
                    group.key.slab, Stage::kStored,  group.placement};
  if (!IsPossible(group) || !entries_.Insert(group.key.id, entry)) return false;
  Charge(group, 1);
  Tally(group, 1);
  return true;
}

bool GroupTable::MoveChunk(GroupId id, uint64_t position, uint64_t slot) {
  Entry* entry = entries_.FindToChange(id);
  if (entry == nullptr || position >= kMaxWidth || slot >= used_.size())
    return false;
  const Group group = GroupOf(id, *entry);
  const auto moved = static_cast<int>(position);
  const auto target = static_cast<int>(slot);
  if (!group.placement.Has(moved) || group.placement.PositionOn(target) >= 0)
    return false;
  entry->placement.Set(moved, target);
  Charge(group.ChunkOn(moved, target), 1);
  MarkObsolete(group.ChunkOn(moved, group.placement.SlotOf(moved)));
  return true;
}

void GroupTable::MarkStored(GroupId id, uint32_t epoch) {
  Entry* entry = entries_.FindToChange(id);
  if (entry == nullptr || entry->stage != Stage::kSealed) return;
  entry->stage = Stage::kStored;
  entry->epoch = epoch;
  buffers_.erase(id);
}

void GroupTable::Release(GroupId id) {
  Entry& entry = *entries_.FindToChange(id);
  if (--entry.references > 0) return;
  if (entry.stage == Stage::kOpen) {
    ChargeOpen(buffers_.at(id), -1);
  } else {
    Tally(GroupOf(id, entry), -1);
    MarkObsolete(GroupOf(id, entry));
  }
  buffers_.erase(id);
  entries_.Erase(id);
}

void GroupTable::MarkObsolete(const Group& group) {
  obsolete_.push_back(group);
  obsolete_used_ += codec_->Footprint(group);
}

void GroupTable::Refund(const Group& group) {
  Charge(group, -1);
  obsolete_used_ -= codec_->Footprint(group);
}

void GroupTable::StartEpoch(uint32_t epoch) {
  epoch_ = epoch;
  for (const auto& [id, buffer] : buffers_)
    entries_.FindToChange(id)->epoch = epoch;
}

uint64_t GroupTable::total_used() const {
  return std::accumulate(used_.begin(), used_.end(),
                         unplaced_footprint_ * width());
}

bool GroupTable::IsPossible(Slab slab, GroupShape shape) const {
  if (slab > Slab::kFile || shape.width == 0 || shape.width > kMaxChunkSize ||
      shape.chunks > codec_->geometry().data || shape.size < shape.width ||
      shape.size > shape.width * shape.chunks) {
    return false;
  }
  return IsPacked(slab) || shape.chunks == DivideUp(shape.size, shape.width);
}

bool GroupTable::IsPossible(const Group& group) const {
  const Placement& placement = group.placement;
  for (int position = 0; position < kMaxWidth; ++position) {
    if (placement.Has(position) !=
        group.shape.Has(position, codec_->geometry()))
      return false;
    const int slot = placement.SlotOf(position);
    if (placement.Has(position) &&
        (slot >= std::ssize(used_) || placement.PositionOn(slot) != position))
      return false;
  }
  return IsPossible(group.key.slab, group.shape);
}

void GroupTable::Charge(const Group& group, int64_t sign) {
  for (int position = 0; position < width(); ++position) {
    if (!group.placement.Has(position)) continue;
    const uint64_t bytes = sign * codec_->Footprint(group, position);
    used_[group.placement.SlotOf(position)] += bytes;
    if (group.key.slab == Slab::kFile) file_used_ += bytes;
  }
}

void GroupTable::ChargeOpen(const GroupBuffer& buffer, int64_t sign) {
  const uint64_t bytes =
      sign * codec_->limits().Footprint(codec_->header_size() + buffer.width);
  unplaced_footprint_ += bytes;
  parity_bytes_ += bytes * codec_->geometry().parity;
  if (buffer.slab == Slab::kFile) file_used_ += bytes * width();
  // The groups of a large record are opened together, but filled one by one.
  if (buffer.slab != Slab::kSplit) open_footprint_ += sign * buffer.width;
}

void GroupTable::Tally(const Group& group, int64_t sign) {
  const Geometry& geometry = codec_->geometry();
  parity_bytes_ +=
      sign * geometry.parity * codec_->Footprint(group, geometry.data);
  if (group.key.slab == Slab::kFile) file_bytes_ += sign * group.shape.size;
}

}  // namespace kvraid
