#ifndef KVRAID_KVRAID_LOG_ORPHANS_H_
#define KVRAID_KVRAID_LOG_ORPHANS_H_

#include <string>
#include <vector>

#include "kvraid/log/op_log.h"

namespace kvraid {

// Finds the chunks on a device that nothing refers to. Thread-safe.
class OrphanFinder {
 public:
  // The chunks of epochs after that of `root`.
  explicit OrphanFinder(JournalRoot root) : root_(root) {}
  // Those that neither the catalog nor the journal from `root` on has.
  OrphanFinder(JournalRoot root, const OpLog& op_log);

  // Adds their keys. `device` is, or is about to be, the member of `slot`.
  Status List(int slot, Device& device, std::vector<std::string>* keys) const;

 private:
  struct Chunk {
    std::string key;
    GroupKey group;
    uint64_t hash = 0;
  };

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
  // Where the hash is, or else where it would go.
  size_t PositionOf(uint64_t hash) const;

  const JournalRoot root_;
  const OpLog* const op_log_ = nullptr;
  // A hash table of the keys that the catalog had at the start. There may be a
  // hundred million chunks, too many to look up in the catalog itself. Should
  // two hashes be the same, an orphan is only overlooked.
  std::vector<Known> hashes_;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_LOG_ORPHANS_H_
