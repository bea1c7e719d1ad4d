// The catalog is what the array holds: its names, inodes and groups. It is the
// result of applying the op log, and is kept in memory. The same code applies
// an op when it is made and when it is replayed, so recovery arrives at the
// state that the writer had.
//
// A copy of the catalog is cheap. Work that grows with the array reads a copy,
// and so holds no lock.

#ifndef KVRAID_KVRAID_LOG_CATALOG_H_
#define KVRAID_KVRAID_LOG_CATALOG_H_

#include <functional>
#include <map>
#include <set>
#include <string>

#include "kvraid/log/group_table.h"
#include "kvraid/log/inode.h"
#include "kvraid/log/name_table.h"
#include "kvraid/log/op.h"

namespace kvraid {

// What a repair last found of a group. It is only a report: nothing is freed or
// skipped on account of it.
enum class GroupHealth : uint8_t {
  kReadable = 0,
  kLost = 1,        // The members have too few chunks between them.
  kUnreadable = 2,  // Members that were missing or faulted would have enough.
};

// Returns the op that makes `inode` refer to a `range` of `store`.
inline Op ReferOp(InodeId inode, InodeId store, AddressRange range) {
  const auto& [first, end] = range;
  return {Op::kRefer,
          {inode, store, first.group, first.position, end.group, end.position}};
}

// Builds the string of a kReplaceGroups op, with Remove() and Add(), or of a
// kCount op, with Count(). Give each method its addresses in ascending order.
class StoreGroupList {
 public:
  void Remove(Address address);
  // Call this only after the last Remove().
  void Add(Address address, const StoreGroup& store_group);
  void Count(Address address, uint32_t garbage, uint32_t records);

  size_t size() const { return bytes_.size(); }
  // Each of these returns an op whose text points into this list.
  Op AsReplacement(InodeId store) const {
    return {Op::kReplaceGroups, {store, removed_}, bytes_};
  }
  Op AsCount(InodeId store) const { return {Op::kCount, {store}, bytes_}; }

 private:
  std::string bytes_;
  uint64_t removed_ = 0;
  Address last_removed_;
  Address last_;
};

// Not thread-safe. Applying an op invalidates every pointer into the catalog.
class Catalog {
 public:
  using Inodes = CowMap<InodeId, Inode, 128>;

  Catalog(const GroupCodec& codec, int slots) : groups_(codec, slots) {}

  const NameTable& names() const { return names_; }
  const Inodes& inodes() const { return inodes_; }
  const Inode* Find(InodeId id) const { return inodes_.Find(id); }
  const std::set<InodeId>& stores() const { return stores_; }
  const GroupTable& groups() const { return groups_; }
  GroupTable& groups() { return groups_; }
  InodeId next_inode() const { return next_inode_; }
  GroupId next_group() const { return next_group_; }
  // Returns the history that is kept for operators: see repair/history.h.
  std::string_view history() const { return history_.view(); }
  // Returns the groups that a repair could not read, and that still exist.
  std::map<GroupId, GroupHealth> DamagedGroups() const;

  // Applies `op`. Returns false if it is not valid here, as in a damaged log.
  bool Apply(const Op& op);
  // Applies a kAppend of the `parts`, joined. Returns false as Apply() does.
  bool Append(GroupId group, int chunk,
              std::initializer_list<std::string_view> parts);
  // Applies encoded ops in turn. Returns Corruption at the first invalid one.
  Status ApplyAll(std::string_view ops);

  // Ends recovery: drops the inodes that only an open handle had kept, brings a
  // catalog of version 1 up to date, and checks that every group not yet stored
  // has its bytes.
  Status FinishRecovery();

  using PartVisitor = std::function<Status(std::string_view ops, bool last)>;
  // Gives `visit` the ops that rebuild this catalog, in parts of about
  // `part_size` bytes. The ops list every sealed group as stored, so the caller
  // must have stored those.
  Status Checkpoint(size_t part_size, const PartVisitor& visit) const;
  // Estimates a checkpoint's size in bytes, without the bytes of open groups.
  uint64_t CheckpointSize() const;

 private:
  bool MakeInode(const Op& op);
  bool ApplyToInode(const Op& op, Inode& inode);
  bool Seal(const Op& op);
  bool OpenGroups(const Op& op, Inode& inode);
  void DropInode(InodeId id);
  void LoseName(InodeId id);

  bool ApplyToFile(const Op& op, Inode& file);
  bool Truncate(Inode& file, uint64_t size);
  bool AddExtent(Inode& file, GroupId id, uint64_t end);

  bool ApplyToStore(const Op& op, Inode& store);
  bool ReplaceStoreGroups(Inode& store, uint64_t removed,
                          std::string_view list);
  bool AddStoreGroup(Inode& store, Address address, StoreGroup store_group);
  bool RemoveStoreGroup(Inode& store, Address address);
  // Does nothing unless the store has a sealed group at `address`.
  void SetCounts(Inode& store, Address address, uint64_t garbage,
                 uint32_t records);

  // These two are in upgrade.cc.
  bool ApplyOpOfVersion1(const Op& op, Inode& store);
  void UpgradeStores();

  NameTable names_;
  Inodes inodes_;
  std::set<InodeId> stores_;
  GroupTable groups_;
  std::map<GroupId, GroupHealth> damaged_groups_;
  SharedBytes history_;
  uint64_t forwarding_bytes_ = 0;
  InodeId next_inode_ = 1;
  GroupId next_group_ = 1;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_CATALOG_H_
