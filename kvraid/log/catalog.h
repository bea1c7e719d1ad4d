#ifndef KVRAID_KVRAID_LOG_CATALOG_H_
#define KVRAID_KVRAID_LOG_CATALOG_H_

#include <map>
#include <string>
#include <vector>

#include "kvraid/log/group_table.h"
#include "kvraid/log/name_table.h"
#include "kvraid/log/op.h"

namespace kvraid {

enum class InodeKind : uint8_t {
  kDirectory = 0,
  kFile = 1,
  kValues = 2,  // The groups that hold one database's records.
};

// An inode's share in a group.
struct Piece {
  static constexpr uint64_t kAllLive = 0;

  uint32_t LiveBytes(uint32_t group_size) const {
    return value == kAllLive || value > group_size ? group_size : value - 1;
  }

  GroupId group = 0;
  // In a file, the offset at which the group's bytes end. Among values, one
  // more than the bytes that the last census found live, or kAllLive.
  uint64_t value = 0;
};

struct Inode {
  // Null if it has no share in `group`.
  const Piece* Find(GroupId group) const;
  uint64_t file_size() const {
    return kind != InodeKind::kFile || pieces.empty() ? 0 : pieces.back().value;
  }

  InodeKind kind = InodeKind::kFile;
  uint64_t modified = 0;  // Seconds since 1970.
  uint32_t links = 0;
  std::vector<Piece> pieces;  // In the order of their ids.
};

// What a repair last found of a group. It is only a report: nothing is freed or
// skipped on account of it.
enum class GroupHealth : uint8_t {
  kReadable = 0,
  kLost = 1,        // The members have too few chunks between them.
  kUnreadable = 2,  // Members that were missing or faulted would have enough.
};

// What the array holds: the result of applying the log. The same code applies
// an op as it is made and as it is replayed. Not thread-safe.
class Catalog {
 public:
  Catalog(const GroupCodec& codec, int slots) : groups_(codec, slots) {}

  const NameTable& names() const { return names_; }
  const std::map<InodeId, Inode>& inodes() const { return inodes_; }
  const Inode* Find(InodeId id) const;
  const GroupTable& groups() const { return groups_; }
  GroupTable& groups() { return groups_; }
  InodeId next_inode() const { return next_inode_; }
  GroupId next_group() const { return next_group_; }
  // The groups still held that a repair could not read.
  std::map<GroupId, GroupHealth> DamagedGroups() const;

  // False if the op makes no sense here, as in a damaged log.
  bool Apply(const Op& op);
  // A kAppend of the parts, one after another.
  bool Append(GroupId group, int chunk,
              std::initializer_list<std::string_view> parts);
  Status ApplyAll(std::string_view ops);

  // Ends recovery: drops the inodes that only an open handle had kept, and
  // checks that every group not yet stored has its bytes.
  Status FinishRecovery();

  // The ops that rebuild it, given that its sealed groups get stored.
  std::string Checkpoint() const;
  // About the size of that, without the bytes of open groups.
  uint64_t CheckpointSize() const;

 private:
  bool ApplyToInode(const Op& op, Inode& inode);
  bool MakeInode(const Op& op);
  bool OpenGroups(const Op& op, Inode& inode);
  bool Truncate(Inode& inode, uint64_t size);
  bool AddPiece(Inode& inode, Piece piece);
  bool Release(Inode& inode, std::string_view groups);
  bool TakeCensus(Inode& inode, std::string_view counts);
  void DropInode(InodeId id);
  void LoseName(InodeId id);
  // Follows the open group at the end of a file to `size` bytes.
  void GrowFile(const GroupBuffer& last, uint64_t size);

  NameTable names_;
  std::map<InodeId, Inode> inodes_;
  GroupTable groups_;
  std::map<GroupId, GroupHealth> damaged_groups_;
  InodeId next_inode_ = 1;
  GroupId next_group_ = 1;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_CATALOG_H_
