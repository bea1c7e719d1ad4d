// How a record is found from its address, whether or not it has been moved.
// This comment is the one account of forwarding.
//
// A record's address is the group, chunk and offset where it was first written,
// and is its name for life. The tree, snapshots and checkpoints have only
// addresses, so the collector can move records without changing any of them.
//
// A store files each of its groups under the group's first address, and a read
// takes the last group filed at or below the address that it wants. In the
// group that a record was written to, the address says where the record is.
//
// A move takes groups that are neighbours in that map, and puts their live
// records into new groups, still in the order of their addresses (see
// Repacker). One op then swaps the new groups for the old in the catalog. A
// moved group therefore stands for one range of addresses, and the same lookup
// finds it. A large record, which has groups of its own, is never moved.
//
// Within a moved group, an address no longer gives the record's offset. So its
// chunks are cut into windows of whole records, and the group's forwarding has
// the first address of each window, in about six bytes. A get finds the window
// in memory, reads it from one device, and picks the record out by the tag that
// precedes it. Windows are limited to 4 KiB on a small array, and 16 KiB on a
// large one. A record over that limit has a window to itself, and where devices
// cannot read part of a chunk, a window is a whole chunk.
//
// Moving the records again replaces the group along with its forwarding. So no
// chain forms, and forwarding is bounded by the size of the array, whether or
// not the tree ever compacts.
//
// Compactions could write the new locations as they pass, and so let forwarding
// be dropped. They do not, because that takes a compaction filter on every
// column family, which changes how RocksDB compacts, and because snapshots and
// checkpoints would need the forwarding all the same.

#ifndef KVRAID_KVRAID_STORE_FORWARDING_H_
#define KVRAID_KVRAID_STORE_FORWARDING_H_

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "kvraid/log/inode.h"
#include "kvraid/store/record.h"

namespace kvraid {

inline constexpr size_t kMaxTagSize = kMaxVarintSize + 3;
// The size of the tag of a record near its group's first address, for
// estimates.
inline constexpr size_t kUsualTagSize = 5;

// A range of a packed group's chunk, which is read as one.
struct Window {
  Address first;
  int chunk = 0;
  uint32_t offset = 0;  // In bytes, from the start of the chunk.
  uint32_t length = 0;
};

// A group of records, in a store or in a value file.
struct ValueGroup {
  GroupId id() const { return group.key.id; }
  bool packed() const { return IsPacked(group.key.slab); }
  bool moved() const { return !forwarding.empty(); }
  // Returns an address that no record in the group is above.
  Address last() const;
  // Whether the forwarding fits the group's shape. It is for checking a group
  // that was read from a value file.
  bool IsSound() const;

  // Returns what to read of a packed group to get the record at `location`, or
  // nothing if the record cannot be in this group.
  std::optional<Window> WindowOf(const Location& location) const;
  // Finds the record at `location` in the bytes of its `window`, and checks it.
  // Returns NotFound if it was left out as garbage. Damaged bytes give
  // Corruption, and never NotFound.
  Status Find(std::string_view window, uint64_t array_id,
              const Location& location, Record* record) const;
  // Checks the records in `bytes`, which are a packed group's `chunk`, and adds
  // them to `records` in order. They point into `bytes`.
  Status ParseChunk(std::string_view bytes, int chunk, uint64_t array_id,
                    std::vector<LocatedRecord>* records) const;

  // Rebuilds the chunks of a packed group whose records have since been moved
  // elsewhere. It puts `records`, the ones that are left, where this group's
  // addresses or forwarding expect them. `chunks` must be zeros, and has each
  // chunk in turn at the group's width. Returns Aborted if they do not fit.
  Status LayOut(std::span<const LocatedRecord> records,
                std::span<char> chunks) const;

  // The address that the group is filed under.
  Address first;
  Group group;
  SharedBytes forwarding;  // Empty unless the records were moved here.
  // The counts of the last liveness scan: see StoreGroup.
  uint32_t garbage = 0;
  uint32_t records = 0;
};

// Whether the group at `next` can continue a large record, of which the group
// at `previous` has the bytes before.
bool Continues(Address previous, Address next);

// Appends the tag of the record at `address`, for a moved group that starts at
// `first`. In a window each record follows its tag, which is
//
//   varint: 16 * (address.group - first.group) + its chunk |
//   its offset, 3 bytes
void AppendTag(Address first, Address address, std::string* out);
size_t TagSize(Address first, Address address);

// Returns the forwarding of a group with these `windows`, whose last record is
// at `last`. For each window it has
//
//   first address | varint: 2 * length, plus 1 if it starts a new chunk
//
// and then `last` and a 0. The addresses form a list, as Address::AppendTo()
// writes it, which is relative to the group's first address.
std::string EncodeForwarding(std::span<const Window> windows, Address last);

// Returns the NotFound for a record that has been collected.
Status NoSuchRecord(const Location& location);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_FORWARDING_H_
