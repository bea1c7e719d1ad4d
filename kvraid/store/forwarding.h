// How a record is found from its address.
//
// In the group that it was written to, the address says where it is. A move
// puts the survivors of neighbouring groups into new groups, still in the order
// of their addresses. So a moved group stands for one range of addresses, and
// takes the place of the old groups in the store's map. Moving it again
// replaces it in turn, and no chain ever forms.
//
// A moved group is cut into windows of a few KiB, and its forwarding lists the
// address at which each window starts:
//
//   for each window: its first address, as in a list that starts at the group's
//   |
//                    varint: its length times 2, plus 1 if it starts a new
//                    chunk
//   the address of the last record, likewise | 0
//
// A read fetches one window. In it each record follows a tag with its address:
//
//   varint: 16 times its group less that of the group's first, plus its chunk |
//   its offset, 3 bytes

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
// That of a record near the group's first, for estimates.
inline constexpr size_t kUsualTagSize = 5;

// Part of a packed group's chunk.
struct Window {
  Address first;
  int chunk = 0;
  uint32_t offset = 0;
  uint32_t length = 0;
};

// A group of records, in a store or in a value file.
struct ValueGroup {
  GroupId id() const { return group.key.id; }
  bool packed() const { return IsPacked(group.key.slab); }
  bool moved() const { return !forwarding.empty(); }
  // No record in it has a higher address.
  Address last() const;
  // Whether its forwarding fits its shape, for one that a file gave.
  bool IsSound() const;

  // What to read of a packed group to get that record. Nothing if it cannot be
  // here.
  std::optional<Window> WindowOf(const Location& location) const;
  // Finds the record in that window's bytes. NotFound if it was left out as
  // garbage, which is never said of bytes that are damaged.
  Status Find(std::string_view window, uint64_t array_id,
              const Location& location, Record* record) const;
  // Adds the records of a packed group's chunk, in order. They point into it.
  Status ParseChunk(std::string_view bytes, int chunk, uint64_t array_id,
                    std::vector<LocatedRecord>* records) const;

  // The inverse, for a packed group that has been moved since: puts those of
  // its `records` that are left where its forwarding expects them. `chunks` is
  // zeros, and has each chunk in turn at the group's width.
  Status LayOut(std::span<const LocatedRecord> records,
                std::span<char> chunks) const;

  Address first;
  Group group;
  SharedBytes forwarding;
  uint32_t garbage = 0;  // See StoreGroup.
  uint32_t records = 0;
};

// Whether the group at `next` has the rest of the large record that the group
// at `previous` has part of.
bool Continues(Address previous, Address next);

// Writes the tag of a record in a moved group that starts at `first`.
void AppendTag(Address first, Address address, std::string* out);
size_t TagSize(Address first, Address address);

std::string EncodeForwarding(std::span<const Window> windows, Address last);

Status NoSuchRecord(const Location& location);

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_FORWARDING_H_
