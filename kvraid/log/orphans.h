// Finds orphans, which are the chunks on a device that nothing refers to. They
// are left by a crash, and on a member that was away while groups were deleted.
// This only lists them. Committer decides when they are safe to delete.

#ifndef KVRAID_KVRAID_LOG_ORPHANS_H_
#define KVRAID_KVRAID_LOG_ORPHANS_H_

#include <string>
#include <vector>

#include "kvraid/log/op_log.h"

namespace kvraid {

// Thread-safe.
class OrphanFinder {
 public:
  // Finds only the chunks of epochs later than that of `root`.
  explicit OrphanFinder(JournalRoot root) : root_(root) {}
  // Finds the chunks that belong neither to the catalog nor to the journal from
  // `root` on.
  OrphanFinder(JournalRoot root, const OpLog& op_log);

  // Adds the keys of the orphans on `device` to `keys`. `device` is, or is
  // about to be, the member of `slot`.
  Status List(int slot, Device& device, std::vector<std::string>* keys) const;

 private:
  struct Chunk {
    std::string key;
    GroupKey group;
    uint64_t hash = 0;
  };

  // A group that the catalog had when the finder was made.
  struct Known {
    uint64_t hash = 0;
    // A bit for each of the first 64 slots that has a chunk of the group. A
    // chunk that was moved may have left a copy on another.
    uint64_t slots = 0;
  };

  bool IsOrphan(int slot, const Chunk& chunk) const;
  size_t HomeOf(uint64_t hash) const {
    return (hash >> 32) * hashes_.size() >> 32;
  }
  // Returns the index of `hash` in `hashes_`, or else of the free entry where
  // it would go.
  size_t PositionOf(uint64_t hash) const;

  const JournalRoot root_;
  const OpLog* const op_log_ = nullptr;
  // An open-addressed hash table of the groups' keys. There may be a hundred
  // million chunks, too many to look up in the catalog itself. If two hashes
  // collide, the worst result is that an orphan is overlooked.
  std::vector<Known> hashes_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_ORPHANS_H_
