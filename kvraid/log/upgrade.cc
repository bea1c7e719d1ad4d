// Reads a log of version 1. In that version each database, and each value file
// of a copy, was a store with a name, and stores shared groups one by one.
// Recovery replays the log in that form, and then joins the stores that belong
// together. Nothing is written until the next checkpoint, which replaces the
// old log as any checkpoint does.

#include <algorithm>
#include <vector>

#include "kvraid/log/catalog.h"

namespace kvraid {
namespace {

// Version 1 told a value file from a database's values only by its name.
constexpr std::string_view kValueFilePrefix = "OPTIONS-0-kvraid-part-";

// Disjoint sets of stores, each identified by its oldest store.
class StoreSets {
 public:
  InodeId OldestWith(InodeId store) const {
    for (auto older = older_.find(store); older != older_.end();
         older = older_.find(store))
      store = older->second;
    return store;
  }
  void Join(InodeId one, InodeId other) {
    const InodeId ids[] = {OldestWith(one), OldestWith(other)};
    if (ids[0] != ids[1]) older_[std::ranges::max(ids)] = std::ranges::min(ids);
  }

 private:
  std::map<InodeId, InodeId> older_;
};

AddressRange RangeOfValueFile(const Inode& store) {
  if (store.store_groups.empty()) return {{}, {}};
  return {store.store_groups.begin()->first,
          {store.store_groups.back().first.group + 1}};
}

}  // namespace

bool Catalog::ApplyOpOfVersion1(const Op& op, Inode& store) {
  const auto set_live = [&](GroupId id, uint64_t live) {
    const std::optional<Group> group = groups_.Sealed(id);
    if (group && live < group->shape.size)
      SetCounts(store, {id}, group->shape.size - live, 0);
  };
  Decoder in(op.text);
  switch (op.type) {
    case Op::kExtent:
      if (!AddStoreGroup(store, {op.numbers[1]}, {op.numbers[1]})) return false;
      set_live(op.numbers[1], op.numbers[2] - 1);
      return true;
    case Op::kShare: {
      const Inode* source = Find(op.numbers[1]);
      if (source == nullptr || source == &store) return false;
      for (auto store_group =
               source->store_groups.LowerBound(Address{op.numbers[2]});
           store_group != source->store_groups.end() &&
           store_group->first.group < op.numbers[3];
           ++store_group) {
        if (groups_.Sealed(store_group->second.group) &&
            !AddStoreGroup(store, store_group->first, store_group->second))
          return false;
      }
      return true;
    }
    case Op::kRelease:
      while (!in.empty()) RemoveStoreGroup(store, {in.Varint()});
      return in.ok();
    case Op::kCountOfVersion1:
      while (!in.empty()) {
        const GroupId id = in.Varint();
        set_live(id, in.Varint());
      }
      return in.ok();
    default:
      return false;
  }
}

void Catalog::UpgradeStores() {
  std::multimap<InodeId, std::string> named;
  for (const auto& [path, id] : names_.entries()) {
    if (stores_.contains(id)) named.emplace(id, path);
  }

  StoreSets sets;
  std::map<std::string_view, InodeId> first_in_directory;
  CowMap<GroupId, InodeId> first_holders;
  // A store that shares groups with an older one began as a copy. Which of the
  // later records are its own is no longer known once they are joined.
  std::set<InodeId> copies;
  // Stores belong together if they share a directory or a group.
  for (const auto& [id, path] : named) {
    sets.Join(id, first_in_directory.emplace(ParentOf(path), id).first->second);
    for (const auto& [address, store_group] : Find(id)->store_groups) {
      if (groups_.Find(store_group.group)->references == 1 ||
          first_holders.Insert(store_group.group, id))
        continue;
      sets.Join(id, *first_holders.Find(store_group.group));
      copies.insert(id);
    }
  }

  // Each name goes to a new inode, which refers to the oldest store of its set.
  for (const auto& [id, path] : named) {
    const Inode old = *Find(id);
    const bool is_value_file = NameOf(path).starts_with(kValueFilePrefix);
    const AddressRange range =
        is_value_file
            ? RangeOfValueFile(old)
            : AddressRange{{}, {copies.contains(id) ? next_group_ : 0}};
    const InodeId holder = next_inode_;
    Apply({Op::kMakeInode,
           {holder,
            static_cast<uint8_t>(is_value_file ? InodeKind::kValueFile
                                               : InodeKind::kValues),
            old.modified}});
    Apply(ReferOp(holder, sets.OldestWith(id), range));
    Apply({Op::kLink, {holder}, path});
  }

  // The other stores give their groups to the oldest, and are dropped.
  for (const auto& [id, path] : named) {
    const InodeId oldest = sets.OldestWith(id);
    if (id == oldest || Find(id) == nullptr || Find(id)->links > 0) continue;
    const Inode old = *Find(id);
    Inode& joined = *inodes_.FindToChange(oldest);
    for (const auto& [address, store_group] : old.store_groups) {
      if (const StoreGroup* known = joined.store_groups.Find(address)) {
        SetCounts(joined, address,
                  std::min(known->garbage, store_group.garbage), 0);
      } else if (!AddStoreGroup(joined, address, store_group)) {
        // The group is still open, which AddStoreGroup() does not allow.
        groups_.Reference(store_group.group);
        groups_.SetOwner(store_group.group, oldest);
        joined.store_groups.Insert(address, store_group);
      }
    }
    DropInode(id);
  }
}

}  // namespace kvraid
