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

// Builds the list that a kReplaceGroups or a kCount has. Each of its runs of
// addresses is in order.
class StoreGroupList {
 public:
  void Remove(Address address);
  // After every Remove().
  void Add(Address address, const StoreGroup& store_group);
  void Count(Address address, uint32_t garbage, uint32_t records);

  size_t size() const { return bytes_.size(); }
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

// What the array holds: the result of applying the log. The same code applies
// an op as it is made and as it is replayed.
//
// A copy is cheap, and is how anything that grows with the array is read
// without a lock. An op spoils every pointer into the catalog. Not thread-safe.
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
  // What is kept for operators: see repair/history.h.
  std::string_view history() const { return history_.view(); }
  // The groups still held that a repair could not read.
  std::map<GroupId, GroupHealth> DamagedGroups() const;

  // False if the op makes no sense here, as in a damaged log.
  bool Apply(const Op& op);
  // A kAppend of the parts, one after another.
  bool Append(GroupId group, int chunk,
              std::initializer_list<std::string_view> parts);
  Status ApplyAll(std::string_view ops);

  // Ends recovery: drops the inodes that only an open handle had kept, brings a
  // catalog of version 1 up to date, and checks that every group not yet stored
  // has its bytes.
  Status FinishRecovery();

  // Yields the ops that rebuild it, given that its sealed groups get stored.
  // They come in parts of about `part_size` bytes, and the last says so.
  using PartVisitor = std::function<Status(std::string_view ops, bool last)>;
  Status Checkpoint(size_t part_size, const PartVisitor& visit) const;
  // About the size of that, without the bytes of open groups.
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
  // Does nothing unless there is such a piece, and it is sealed.
  void SetCounts(Inode& store, Address address, uint64_t garbage,
                 uint32_t records);

  // In upgrade.cc.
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
