#include "kvraid/log/catalog.h"

#include <algorithm>
#include <utility>
#include <vector>

namespace kvraid {
namespace {

// The most groups that one op opens, enough for a 1 GiB record in 4 KiB chunks.
constexpr uint64_t kMaxGroupsOpened = 1 << 19;

GroupShape ShapeFrom(uint64_t size, uint64_t width, uint64_t chunks) {
  if (size > UINT32_MAX || width > UINT32_MAX || chunks > UINT8_MAX) return {};
  return {static_cast<uint32_t>(size), static_cast<uint32_t>(width),
          static_cast<uint8_t>(chunks)};
}

Address AddressFrom(uint64_t group, uint64_t position) {
  return {std::min(group, kGroupIdLimit), static_cast<uint32_t>(position)};
}

Placement PlacementFrom(const Op& op, GroupShape shape,
                        const GroupTable& groups) {
  return op.type == Op::kSealRotated || op.type == Op::kStoredRotated
             ? groups.RotatedPlacement(op.numbers[0], shape)
             : Placement::FromBytes(op.text);
}

}  // namespace

void StoreGroupList::Remove(Address address) {
  address.AppendTo(&bytes_, std::exchange(last_removed_, address));
  ++removed_;
}

void StoreGroupList::Add(Address address, const StoreGroup& store_group) {
  Count(address, store_group.garbage, store_group.records);
  PutVarint(&bytes_, store_group.group);
  PutString(&bytes_, store_group.forwarding.view());
}

void StoreGroupList::Count(Address address, uint32_t garbage,
                           uint32_t records) {
  address.AppendTo(&bytes_, std::exchange(last_, address));
  PutVarint(&bytes_, garbage);
  PutVarint(&bytes_, records);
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
    case Op::kSealRotated:
      return Seal(op);
    case Op::kMoveChunk:
      return groups_.MoveChunk(numbers[0], numbers[1], numbers[2]);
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
    case Op::kStoredRotated: {
      const GroupShape shape = ShapeFrom(numbers[3], numbers[4], numbers[5]);
      return numbers[0] < next_group_ &&
             groups_.AddStored({{static_cast<Slab>(numbers[1]),
                                 static_cast<uint32_t>(numbers[2]), numbers[0]},
                                shape,
                                PlacementFrom(op, shape, groups_)});
    }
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
    case Op::kHistory:
      history_ = SharedBytes(op.text);
      return true;
    case Op::kSkipInodes:
      next_inode_ = std::max(next_inode_, numbers[0]);
      return true;
    default: {
      Inode* inode = inodes_.FindToChange(numbers[0]);
      return inode != nullptr && ApplyToInode(op, *inode);
    }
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
  if (id == kNoInode || id == UINT64_MAX || kind > InodeKind::kValueFile ||
      !inodes_.Insert(id, {.kind = kind, .modified = op.numbers[2]})) {
    return false;
  }
  if (kind == InodeKind::kStore) stores_.insert(id);
  next_inode_ = std::max(next_inode_, id + 1);
  return op.text.empty() || Apply({Op::kLink, {id}, op.text});
}

bool Catalog::ApplyToInode(const Op& op, Inode& inode) {
  const auto& numbers = op.numbers;
  switch (op.type) {
    case Op::kLink:
      if (op.text.empty() ||
          (inode.refers_to_store() && inode.store == kNoInode))
        return false;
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
    case Op::kOpenGroups:
      return OpenGroups(op, inode);
    case Op::kRefer:
      if (!inode.refers_to_store() || inode.store != kNoInode ||
          !stores_.contains(numbers[1]))
        return false;
      inode.store = numbers[1];
      inode.range = {AddressFrom(numbers[2], numbers[3]),
                     AddressFrom(numbers[4], numbers[5])};
      ++inodes_.FindToChange(numbers[1])->links;
      return true;
    default:
      return inode.kind == InodeKind::kFile
                 ? ApplyToFile(op, inode)
                 : inode.kind == InodeKind::kStore && ApplyToStore(op, inode);
  }
}

bool Catalog::OpenGroups(const Op& op, Inode& inode) {
  const auto [owner, first, count, slab_number, capacity, unused] = op.numbers;
  const auto slab = static_cast<Slab>(slab_number);
  const bool of_file = slab == Slab::kFile;
  if (inode.kind != (of_file ? InodeKind::kFile : InodeKind::kStore) ||
      count > (slab == Slab::kSplit ? kMaxGroupsOpened : 1) ||
      first >= kGroupIdLimit - count || capacity > kMaxChunkSize) {
    return false;
  }
  if (!inode.extents.empty() && !groups_.Sealed(inode.extents.back().second))
    return false;
  for (GroupId id = first; id < first + count; ++id) {
    if (!groups_.Open(id, slab, owner, capacity) ||
        !(of_file ? inode.extents.Insert(inode.size, id)
                  : inode.store_groups.Insert({id}, {id}))) {
      return false;
    }
  }
  next_group_ = std::max(next_group_, first + count);
  return true;
}

bool Catalog::Append(GroupId group, int chunk,
                     std::initializer_list<std::string_view> parts) {
  const GroupBuffer* buffer = groups_.Append(group, chunk, parts);
  if (buffer != nullptr && buffer->slab == Slab::kFile) {
    Inode& file = *inodes_.FindToChange(buffer->owner);
    file.size = file.extents.back().first + buffer->lengths[0];
  }
  return buffer != nullptr;
}

bool Catalog::Seal(const Op& op) {
  const auto& numbers = op.numbers;
  const GroupShape shape = ShapeFrom(numbers[1], numbers[2], numbers[3]);
  if (!groups_.Seal(numbers[0], shape, PlacementFrom(op, shape, groups_)))
    return false;
  // The journal leaves out the appends to a group that was stored by the same
  // commit, so the owner's size must come from the seal.
  Inode& owner = *inodes_.FindToChange(groups_.BufferOf(numbers[0])->owner);
  owner.size =
      numbers[1] + (owner.kind == InodeKind::kFile ? owner.extents.back().first
                                                   : owner.size);
  return true;
}

void Catalog::DropInode(InodeId id) {
  const Inode dropped = *Find(id);
  inodes_.Erase(id);
  stores_.erase(id);
  for (const auto& [start, group] : dropped.extents) groups_.Release(group);
  for (const auto& [address, store_group] : dropped.store_groups) {
    groups_.Release(store_group.group);
    forwarding_bytes_ -= store_group.forwarding.view().size();
  }
  if (Inode* store = inodes_.FindToChange(dropped.store)) {
    --store->links;
    ++store->references_ended;
  }
}

void Catalog::LoseName(InodeId id) {
  if (id != kNoInode) --inodes_.FindToChange(id)->links;
}

bool Catalog::ApplyToFile(const Op& op, Inode& file) {
  if (op.type == Op::kTruncate) return Truncate(file, op.numbers[1]);
  if (op.type == Op::kExtent)
    return AddExtent(file, op.numbers[1], op.numbers[2]);
  const Inode* source = Find(op.numbers[1]);
  if (op.type != Op::kShare || source == nullptr || source == &file)
    return false;
  for (auto extent = source->extents.begin();
       extent != source->extents.end();) {
    const GroupId group = extent->second;
    const uint64_t end =
        ++extent == source->extents.end() ? source->size : extent->first;
    if (groups_.Sealed(group) && !AddExtent(file, group, end)) return false;
  }
  return true;
}

bool Catalog::Truncate(Inode& file, uint64_t size) {
  auto& extents = file.extents;
  if (size > file.size || (!extents.empty() && extents.back().first < size &&
                           !groups_.Sealed(extents.back().second))) {
    return false;
  }
  while (!extents.empty() && extents.back().first >= size) {
    const auto [start, group] = extents.back();
    groups_.Release(group);
    extents.Erase(start);
  }
  file.size = size;
  return true;
}

bool Catalog::AddExtent(Inode& file, GroupId id, uint64_t end) {
  const std::optional<Group> group = groups_.Sealed(id);
  if (!group || group->key.slab != Slab::kFile || end <= file.size ||
      end - file.size > group->shape.size ||
      (!file.extents.empty() && !groups_.Sealed(file.extents.back().second))) {
    return false;
  }
  groups_.Reference(id);
  return file.extents.Insert(std::exchange(file.size, end), id);
}

bool Catalog::ApplyToStore(const Op& op, Inode& store) {
  switch (op.type) {
    case Op::kReplaceGroups:
      return ReplaceStoreGroups(store, op.numbers[1], op.text);
    case Op::kCount: {
      Decoder in(op.text);
      for (Address address; !in.empty();) {
        address = Address::Decode(in, address);
        const auto garbage = in.Varint<uint32_t>();
        SetCounts(store, address, garbage, in.Varint<uint32_t>());
      }
      return in.ok();
    }
    case Op::kAdopt:
      store.adopted_end = std::max(store.adopted_end, op.numbers[1]);
      store.version_base = std::max(store.version_base, op.numbers[2]);
      return true;
    default:
      return ApplyOpOfVersion1(op, store);
  }
}

bool Catalog::ReplaceStoreGroups(Inode& store, uint64_t removed,
                                 std::string_view list) {
  Decoder in(list);
  for (Address address; removed > 0; --removed) {
    address = Address::Decode(in, address);
    if (!in.ok() || !RemoveStoreGroup(store, address)) return false;
  }
  for (Address address; !in.empty();) {
    address = Address::Decode(in, address);
    StoreGroup store_group;
    store_group.garbage = in.Varint<uint32_t>();
    store_group.records = in.Varint<uint32_t>();
    store_group.group = in.Varint();
    store_group.forwarding = SharedBytes(in.String());
    if (!in.ok() || !AddStoreGroup(store, address, std::move(store_group)))
      return false;
  }
  return true;
}

bool Catalog::AddStoreGroup(Inode& store, Address address,
                            StoreGroup store_group) {
  const std::optional<Group> group = groups_.Sealed(store_group.group);
  if (!group || group->key.slab == Slab::kFile ||
      store_group.garbage > group->shape.size)
    return false;
  groups_.Reference(store_group.group);
  store.size += group->shape.size;
  store.garbage += store_group.garbage;
  forwarding_bytes_ += store_group.forwarding.view().size();
  return store.store_groups.Insert(address, std::move(store_group));
}

bool Catalog::RemoveStoreGroup(Inode& store, Address address) {
  const StoreGroup* store_group = store.store_groups.Find(address);
  if (store_group == nullptr) return false;
  if (const std::optional<Group> group = groups_.Sealed(store_group->group))
    store.size -= group->shape.size;
  store.garbage -= store_group->garbage;
  forwarding_bytes_ -= store_group->forwarding.view().size();
  groups_.Release(store_group->group);
  return store.store_groups.Erase(address);
}

void Catalog::SetCounts(Inode& store, Address address, uint64_t garbage,
                        uint32_t records) {
  StoreGroup* store_group = store.store_groups.FindToChange(address);
  const std::optional<Group> group = store_group != nullptr
                                         ? groups_.Sealed(store_group->group)
                                         : std::nullopt;
  if (!group) return;
  store.garbage -= store_group->garbage;
  store_group->garbage = std::min<uint64_t>(garbage, group->shape.size);
  store_group->records = records;
  store.garbage += store_group->garbage;
}

Status Catalog::FinishRecovery() {
  // A store may lose its last reference in the first pass, and go in the
  // second.
  for (int pass = 0; pass < 2; ++pass) {
    std::vector<InodeId> nameless;
    for (const auto& [id, inode] : inodes_) {
      if (inode.links == 0) nameless.push_back(id);
    }
    for (const InodeId id : nameless) DropInode(id);
  }
  // Whatever is left of released groups on the devices is deleted as orphans.
  for (const Group& group : groups_.TakeObsolete()) groups_.Refund(group);
  UpgradeStores();

  for (const auto& [id, buffer] : groups_.buffers()) {
    const std::optional<Group> group = groups_.Sealed(id);
    if (group && buffer.size() != group->shape.size) {
      return Status::Corruption("the array's log lacks the bytes of group " +
                                std::to_string(id));
    }
  }
  return Status::OK();
}

}  // namespace kvraid
