#ifndef KVRAID_KVRAID_STORE_REPACKER_H_
#define KVRAID_KVRAID_STORE_REPACKER_H_

#include <span>
#include <vector>

#include "kvraid/store/value_store.h"

namespace kvraid {

// Puts records that have addresses already into new groups of a store: the
// survivors of a move, or those of a restored backup.
//
// Lay them out with Add(), and then call Commit() once. Not thread-safe.
class Repacker {
 public:
  // The most bytes of packed records to give one, so that its op stays small.
  static constexpr uint64_t kMaxBytes = 4 << 20;

  Repacker(ValueStore& store, const ArrayOptions& options)
      : store_(store),
        op_log_(store.op_log()),
        codec_(op_log_.codec()),
        options_(options) {}

  // Adds records that are in order, follow those added before, and have no
  // other of the store's between them. Their bytes must outlive it.
  void Add(std::span<const LocatedRecord> records);
  // The same, for a record that is to have groups of its own.
  void AddSplit(const LocatedRecord& located);
  // Whether this array would pack such a record.
  bool CanPack(const LocatedRecord& located) const;

  // The bytes that the new groups will take on the devices.
  uint64_t footprint() const;
  // Writes them, and puts them in place of the groups `old`. If that fails or
  // is cut short, the store stays as it was.
  Status Commit(std::span<const ValueGroup> old, SpacePriority priority);

 private:
  struct NewGroup {
    ValueGroup value_group;                              // With no id yet.
    std::vector<std::span<const LocatedRecord>> chunks;  // If it is packed.
    std::string_view run;                                // If it is not.
  };

  // Fills a group's chunks in order from the first of `records`, each with up
  // to `width` bytes.
  NewGroup Fill(std::span<const LocatedRecord> records, uint32_t width) const;
  std::string ForwardingOf(const NewGroup& group) const;
  Status Write(InodeId owner, SpacePriority priority, NewGroup& group);
  Status Append(GroupId group, int chunk, std::string_view bytes);

  ValueStore& store_;
  OpLog& op_log_;
  const GroupCodec& codec_;
  const ArrayOptions& options_;
  std::vector<NewGroup> groups_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_REPACKER_H_
