// The catalog's inodes. Besides directories and files there are stores, which
// hold groups of records, and the named inodes by which databases and their
// copies refer to a store.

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
  // One database's reference to a store, which it reads and adds to.
  kValues = 3,
  // A copy's reference to a store. It reads as a file with a range of records.
  kValueFile = 4,
};

// An immutable string of bytes, which copies share. It is half the size of a
// std::string, which matters where there is one for each group.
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

// One of a store's groups. It has the store's records from the address that it
// is filed under up to that of the next store group.
struct StoreGroup {
  GroupId group = 0;
  // What the last liveness scan found: the bytes that were dead, and the number
  // of records that were live. Both are 0 until there has been a scan.
  uint32_t garbage = 0;
  uint32_t records = 0;
  // Empty unless its records were moved here. See store/forwarding.h.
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

  // The next five fields are for stores. This has the groups by first address.
  CowMap<Address, StoreGroup> store_groups;
  uint64_t garbage = 0;  // In bytes, summed over `store_groups`.
  // Addresses in groups below this id came from another array.
  GroupId adopted_end = 0;
  // Added to new records' versions, to keep them above those of adopted ones.
  uint64_t version_base = 0;
  // Counts the inodes that have ceased to refer to this store, which tells the
  // collector that there may be new garbage. It is not stored.
  uint64_t references_ended = 0;

  // These are for the inodes that refer to a store. For a value file, `range`
  // is the records that it has. For a database's values, it is the records
  // inherited from the database that it was copied from, and so is empty for
  // the database that made the store.
  InodeId store = kNoInode;
  AddressRange range;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_INODE_H_
