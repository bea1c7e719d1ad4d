// Puts records that already have addresses into new groups of a store. They are
// the live records of a move, or the records of a restored backup. They keep
// their addresses, by the scheme in forwarding.h.
//
// Lay the records out with Add() and AddSplit(), which write nothing, and then
// call Commit() once. The store changes in one op, or not at all.

#ifndef KVRAID_KVRAID_STORE_REPACKER_H_
#define KVRAID_KVRAID_STORE_REPACKER_H_

#include <span>
#include <vector>

#include "kvraid/store/value_store.h"

namespace kvraid {

// Not thread-safe.
class Repacker {
 public:
  // The most bytes of packed records to give one Repacker, so that the op which
  // swaps the groups stays small.
  static constexpr uint64_t kMaxBytes = 4 << 20;

  Repacker(ValueStore& store, const ArrayOptions& options)
      : store_(store),
        op_log_(store.op_log()),
        codec_(op_log_.codec()),
        options_(options) {}

  // Lays out `records` in packed groups. They must be in the order of their
  // addresses and follow those added before, and the store must keep no other
  // record between them. Their bytes must outlive the Repacker.
  void Add(std::span<const LocatedRecord> records);
  // Lays out one record in groups of its own, on the same terms as Add().
  void AddSplit(const LocatedRecord& located);
  // Whether the record suits Add() on this array, and not only AddSplit().
  bool CanPack(const LocatedRecord& located) const;

  // Returns the bytes that the new groups will take on all devices together.
  uint64_t footprint() const;
  // Writes the new groups to the op log, and puts them in place of the groups
  // `old`. If that fails or is cut short, the store stays as it was.
  Status Commit(std::span<const ValueGroup> old, SpacePriority priority);

 private:
  // A group that has been laid out. It has no id until Write().
  struct NewGroup : ValueGroup {
    // The records of each chunk, for a packed group.
    std::vector<std::span<const LocatedRecord>> chunks;
    // The bytes, for a group of a large record.
    std::string_view run;
  };

  // Returns a group with as many of the first `records` as fit, filling its
  // chunks in order with up to `width` bytes each.
  NewGroup Fill(std::span<const LocatedRecord> records, uint32_t width) const;
  std::string ForwardingOf(const NewGroup& made) const;
  // Opens a group for the store `owner`, appends the bytes, and seals it.
  Status Write(InodeId owner, SpacePriority priority, NewGroup& made);
  Status Append(GroupId group, int chunk, std::string_view bytes);

  ValueStore& store_;
  OpLog& op_log_;
  const GroupCodec& codec_;
  const ArrayOptions& options_;
  std::vector<NewGroup> groups_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_REPACKER_H_
