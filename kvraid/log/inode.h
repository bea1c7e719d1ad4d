#ifndef KVRAID_KVRAID_LOG_INODE_H_
#define KVRAID_KVRAID_LOG_INODE_H_

#include <cstring>
#include <memory>
#include <string_view>

#include "kvraid/log/address.h"
#include "kvraid/log/cow_map.h"
#include "kvraid/log/name_table.h"

namespace kvraid {

enum class InodeKind : uint8_t {
  kDirectory = 0,
  kFile = 1,
  // The groups of records that a database and its copies on the array share. It
  // has no name, and lasts as long as an inode of the next two kinds refers to
  // it.
  kStore = 2,
  kValues = 3,  // One database's hold on a store, which it reads and adds to.
  kValueFile =
      4,  // A copy's hold on a store. It reads as a range of the records.
};

// Bytes that never change, and that copies share. It is half the size of a
// string, which counts where there is one for each group.
class SharedBytes {
 public:
  SharedBytes() = default;
  explicit SharedBytes(std::string_view bytes) {
    if (bytes.empty()) return;
    data_ = std::make_shared<char[]>(sizeof(uint32_t) + bytes.size());
    StoreFixed(data_.get(), static_cast<uint32_t>(bytes.size()));
    bytes.copy(data_.get() + sizeof(uint32_t), bytes.size());
  }

  bool empty() const { return data_ == nullptr; }
  std::string_view view() const {
    if (empty()) return {};
    return {data_.get() + sizeof(uint32_t), LoadFixed<uint32_t>(data_.get())};
  }

 private:
  std::shared_ptr<char[]> data_;
};

// One of a store's groups. It has the records from the address that it is filed
// under, and none from the next piece's on.
struct StoreGroup {
  GroupId group = 0;
  // What the last liveness scan found: bytes that were dead, and records that
  // were live. Both are 0 until there has been one.
  uint32_t garbage = 0;
  uint32_t records = 0;
  // Where its records are, if they were moved here: see store/forwarding.h.
  SharedBytes forwarding;
};

struct Inode {
  bool refers_to_store() const { return kind >= InodeKind::kValues; }

  InodeKind kind = InodeKind::kFile;
  uint32_t links = 0;     // Names, or for a store the inodes that refer to it.
  uint64_t modified = 0;  // Seconds since 1970.
  uint64_t size = 0;  // A file's bytes, or those of a store's sealed groups.

  // A file's groups, by the offsets at which they start.
  CowMap<uint64_t, GroupId> extents;

  // These are a store's.
  CowMap<Address, StoreGroup> store_groups;
  uint64_t garbage = 0;  // The sum over its pieces.
  // Addresses below this group came from another array.
  GroupId adopted_end = 0;
  // Added to new records' versions, to keep them above those of adopted ones.
  uint64_t version_base = 0;
  // Rises when an inode ceases to refer to it. It is not stored.
  uint64_t references_ended = 0;

  // These are of the inodes that refer to a store. A part has the records in
  // `range`. Values were given those in `range` by the database that they were
  // copied from, so it is empty for the database that made the store.
  InodeId store = kNoInode;
  AddressRange range;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_INODE_H_
