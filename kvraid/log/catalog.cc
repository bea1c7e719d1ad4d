#include "kvraid/log/catalog.h"

#include <algorithm>
#include <numeric>

namespace kvraid {
namespace {

// The most groups that one op opens: a 1 GiB record on 4 KiB objects.
constexpr uint64_t kMaxGroupsOpened = 1 << 19;

GroupShape ShapeFrom(uint64_t size, uint64_t width, uint64_t chunks) {
  if (size > UINT32_MAX || width > UINT32_MAX || chunks > UINT8_MAX) return {};
  return {static_cast<uint32_t>(size), static_cast<uint32_t>(width),
          static_cast<uint8_t>(chunks)};
}

uint64_t StartOfLastPiece(const Inode& file) {
  return file.pieces.size() < 2 ? 0 : file.pieces.rbegin()[1].value;
}

}  // namespace

const Piece* Inode::Find(GroupId group) const {
  const auto found = std::ranges::lower_bound(pieces, group, {}, &Piece::group);
  return found != pieces.end() && found->group == group ? &*found : nullptr;
}

const Inode* Catalog::Find(InodeId id) const {
  const auto found = inodes_.find(id);
  return found == inodes_.end() ? nullptr : &found->second;
}

std::map<GroupId, GroupHealth> Catalog::DamagedGroups() const {
  std::map<GroupId, GroupHealth> damaged = damaged_groups_;
  std::erase_if(damaged, [this](const auto& entry) {
    return groups_.Find(entry.first) == nullptr;
  });
  return damaged;
}

bool Catalog::Apply(const Op& op) {
  const auto& numbers = op.numbers;
  switch (op.type) {
    case Op::kAppend:
      return numbers[1] < Geometry::kMaxData &&
             Append(numbers[0], static_cast<int>(numbers[1]), {op.text});
    case Op::kSeal:
      if (!groups_.Seal(numbers[0],
                        ShapeFrom(numbers[1], numbers[2], numbers[3]))) {
        return false;
      }
      // The journal leaves out the appends to a group that it finds stored.
      GrowFile(*groups_.BufferOf(numbers[0]), numbers[1]);
      return true;
    case Op::kStored:
      groups_.MarkStored(numbers[0], static_cast<uint32_t>(numbers[1]));
      return true;
    case Op::kMarkLost:
      if (numbers[1] != 0) {
        damaged_groups_[numbers[0]] =
            numbers[1] == 1 ? GroupHealth::kLost : GroupHealth::kUnreadable;
      } else {
        damaged_groups_.erase(numbers[0]);
      }
      return true;
    case Op::kStoredGroup:
      return numbers[0] < next_group_ &&
             groups_.AddStored({{static_cast<Slab>(numbers[1]),
                                 static_cast<uint32_t>(numbers[2]), numbers[0]},
                                ShapeFrom(numbers[3], numbers[4], numbers[5])});
    case Op::kMakeInode:
      return MakeInode(op);
    case Op::kUnlink:
      LoseName(names_.Erase(op.text));
      return true;
    case Op::kRename:
      if (names_.Find(op.text) == kNoInode || op.second_text.empty() ||
          !names_.Children(op.second_text).empty()) {
        return false;
      }
      LoseName(names_.Rename(op.text, op.second_text));
      return true;
    case Op::kSkipGroups:
      next_group_ = std::max(next_group_, numbers[0]);
      return next_group_ < kGroupIdLimit;
    case Op::kSkipInodes:
      next_inode_ = std::max(next_inode_, numbers[0]);
      return true;
    default: {
      const auto inode = inodes_.find(numbers[0]);
      return inode != inodes_.end() && ApplyToInode(op, inode->second);
    }
  }
}

bool Catalog::ApplyToInode(const Op& op, Inode& inode) {
  const auto& numbers = op.numbers;
  switch (op.type) {
    case Op::kLink:
      if (op.text.empty()) return false;
      ++inode.links;
      LoseName(names_.Put(op.text, numbers[0]));
      return true;
    case Op::kDropInode:
      if (inode.links > 0) return false;
      DropInode(numbers[0]);
      return true;
    case Op::kTouch:
      inode.modified = numbers[1];
      return true;
    case Op::kTruncate:
      return Truncate(inode, numbers[1]);
    case Op::kOpenGroups:
      return OpenGroups(op, inode);
    case Op::kPiece:
      return AddPiece(inode, {numbers[1], numbers[2]});
    case Op::kShare: {
      const Inode* source = Find(numbers[1]);
      return source != nullptr && source != &inode &&
             source->kind == inode.kind &&
             std::ranges::all_of(source->pieces, [&](const Piece& piece) {
               return piece.group < numbers[2] || piece.group >= numbers[3] ||
                      !groups_.Sealed(piece.group) || AddPiece(inode, piece);
             });
    }
    case Op::kRelease:
      return inode.kind == InodeKind::kValues && Release(inode, op.text);
    case Op::kCensus:
      return inode.kind == InodeKind::kValues && TakeCensus(inode, op.text);
    default:
      return false;
  }
}

Status Catalog::ApplyAll(std::string_view ops) {
  for (Decoder in(ops); !in.empty();) {
    Op op;
    if (!Op::Decode(in, &op) || !Apply(op)) {
      return Status::Corruption("the array's log makes no sense");
    }
  }
  return Status::OK();
}

bool Catalog::MakeInode(const Op& op) {
  const InodeId id = op.numbers[0];
  const auto kind = static_cast<InodeKind>(op.numbers[1]);
  if (id == kNoInode || kind > InodeKind::kValues ||
      !inodes_.emplace(id, Inode{kind, op.numbers[2]}).second) {
    return false;
  }
  next_inode_ = std::max(next_inode_, id + 1);
  return op.text.empty() || Apply({Op::kLink, {id}, op.text});
}

bool Catalog::OpenGroups(const Op& op, Inode& inode) {
  const auto [owner, first, count, slab_number, capacity, unused] = op.numbers;
  const auto slab = static_cast<Slab>(slab_number);
  const bool of_file = inode.kind == InodeKind::kFile;
  if (inode.kind == InodeKind::kDirectory || of_file != (slab == Slab::kFile) ||
      count > (slab == Slab::kSplit ? kMaxGroupsOpened : 1) ||
      first >= kGroupIdLimit - count || capacity > kMaxChunkSize) {
    return false;
  }
  if (!inode.pieces.empty() &&
      (inode.pieces.back().group >= first ||
       (of_file && !groups_.Sealed(inode.pieces.back().group)))) {
    return false;
  }
  for (GroupId id = first; id < first + count; ++id) {
    if (!groups_.Open(id, slab, owner, capacity)) return false;
    inode.pieces.push_back({id, inode.file_size()});
  }
  next_group_ = std::max(next_group_, first + count);
  return true;
}

bool Catalog::Truncate(Inode& inode, uint64_t size) {
  if (inode.kind != InodeKind::kFile || size > inode.file_size() ||
      (!inode.pieces.empty() && StartOfLastPiece(inode) < size &&
       !groups_.Sealed(inode.pieces.back().group))) {
    return false;
  }
  while (!inode.pieces.empty() && StartOfLastPiece(inode) >= size) {
    groups_.Release(inode.pieces.back().group);
    inode.pieces.pop_back();
  }
  if (!inode.pieces.empty()) inode.pieces.back().value = size;
  return true;
}

bool Catalog::AddPiece(Inode& inode, Piece piece) {
  const std::optional<Group> group = groups_.Sealed(piece.group);
  if (!group || inode.kind == InodeKind::kDirectory ||
      (!inode.pieces.empty() && inode.pieces.back().group >= piece.group)) {
    return false;
  }
  const uint64_t start = inode.file_size();
  if (inode.kind == InodeKind::kFile &&
      (group->key.slab != Slab::kFile || piece.value <= start ||
       piece.value - start > group->shape.size ||
       (start > 0 && !groups_.Sealed(inode.pieces.back().group)))) {
    return false;
  }
  groups_.Reference(piece.group);
  inode.pieces.push_back(piece);
  return true;
}

bool Catalog::Release(Inode& inode, std::string_view groups) {
  std::vector<GroupId> released;
  Decoder in(groups);
  while (!in.empty()) released.push_back(in.Varint());
  std::ranges::sort(released);
  auto next = released.begin();
  std::erase_if(inode.pieces, [&](const Piece& piece) {
    while (next != released.end() && *next < piece.group) ++next;
    if (next == released.end() || *next != piece.group) return false;
    groups_.Release(piece.group);
    return true;
  });
  return in.ok();
}

bool Catalog::TakeCensus(Inode& inode, std::string_view counts) {
  Decoder in(counts);
  while (!in.empty()) {
    const Piece* piece = inode.Find(in.Varint());
    const uint64_t live = in.Varint<uint32_t>();
    if (piece != nullptr)
      inode.pieces[piece - inode.pieces.data()].value = live + 1;
  }
  return in.ok();
}

void Catalog::DropInode(InodeId id) {
  const auto dropped = inodes_.extract(id);
  for (const Piece& piece : dropped.mapped().pieces) {
    groups_.Release(piece.group);
  }
}

void Catalog::LoseName(InodeId id) {
  if (id != kNoInode) --inodes_.at(id).links;
}

bool Catalog::Append(GroupId group, int chunk,
                     std::initializer_list<std::string_view> parts) {
  const GroupBuffer* buffer = groups_.Append(group, chunk, parts);
  if (buffer != nullptr) GrowFile(*buffer, buffer->lengths[0]);
  return buffer != nullptr;
}

void Catalog::GrowFile(const GroupBuffer& last, uint64_t size) {
  if (last.slab != Slab::kFile) return;
  Inode& file = inodes_.at(last.owner);
  file.pieces.back().value = StartOfLastPiece(file) + size;
}

Status Catalog::FinishRecovery() {
  std::vector<InodeId> nameless;
  for (const auto& [id, inode] : inodes_) {
    if (inode.links == 0) nameless.push_back(id);
  }
  for (const InodeId id : nameless) DropInode(id);
  // Whatever is left of these on the devices is swept up as orphans.
  for (const Group& group : groups_.TakeDoomed()) groups_.Refund(group);

  for (const auto& [id, buffer] : groups_.buffers()) {
    const std::optional<Group> group = groups_.Sealed(id);
    const auto& lengths = buffer.lengths;
    if (group && std::accumulate(lengths.begin(), lengths.end(), 0U) !=
                     group->shape.size) {
      return Status::Corruption("the array's log lacks the bytes of group " +
                                std::to_string(id));
    }
  }
  return Status::OK();
}

std::string Catalog::Checkpoint() const {
  std::string ops;
  const auto add = [&ops](const Op& op) { op.AppendTo(&ops); };
  add({Op::kSkipGroups, {next_group_}});
  add({Op::kSkipInodes, {next_inode_}});
  for (const auto& [id, entry] : groups_.entries()) {
    if (entry.stage == GroupTable::Stage::kOpen) continue;
    add({Op::kStoredGroup,
         {id, static_cast<uint8_t>(entry.slab), entry.epoch, entry.shape.size,
          entry.shape.width, entry.shape.chunks}});
  }
  for (const auto& [id, inode] : inodes_) {
    add({Op::kMakeInode,
         {id, static_cast<uint8_t>(inode.kind), inode.modified}});
    for (const Piece& piece : inode.pieces) {
      const GroupBuffer* buffer = groups_.BufferOf(piece.group);
      if (buffer == nullptr || groups_.Sealed(piece.group)) {
        add({Op::kPiece, {id, piece.group, piece.value}});
        continue;
      }
      const auto slab = static_cast<uint8_t>(groups_.Find(piece.group)->slab);
      add({Op::kOpenGroups, {id, piece.group, 1, slab, buffer->capacity}});
      for (uint32_t chunk = 0; chunk < buffer->lengths.size(); ++chunk) {
        if (buffer->lengths[chunk] == 0) continue;
        add({Op::kAppend, {piece.group, chunk}, buffer->Lane(chunk).view()});
      }
    }
  }
  for (const auto& [id, health] : DamagedGroups()) {
    add({Op::kMarkLost, {id, static_cast<uint8_t>(health)}});
  }
  for (const auto& [path, id] : names_.entries()) add({Op::kLink, {id}, path});
  return ops;
}

uint64_t Catalog::CheckpointSize() const {
  constexpr uint64_t kBytesPerGroup = 32;
  constexpr uint64_t kBytesPerName = 128;
  return groups_.entries().size() * kBytesPerGroup +
         names_.entries().size() * kBytesPerName;
}

}  // namespace kvraid
