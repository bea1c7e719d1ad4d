// A hash table with the latest location of each key, for `mapping=memory`. A
// key costs under 64 bytes beyond its own size.
//
// The LSM tree stays the authority. A key that is being written, or that two
// threads wrote at once, is not known here, and the caller then asks the tree.
// So a read gets the same answer with the index as without it.

#ifndef KVRAID_MAPPING_INDEX_MEMORY_INDEX_H_
#define KVRAID_MAPPING_INDEX_MEMORY_INDEX_H_

#include <array>
#include <atomic>
#include <optional>
#include <string_view>
#include <vector>

#include "devices/base/mutex.h"
#include "kvraid/store/record.h"
#include "mapping/encoding/edits.h"

namespace kvraid {

// Thread-safe.
class MemoryIndex {
 public:
  using Key = FamilyKey;

  MemoryIndex() = default;
  MemoryIndex(const MemoryIndex&) = delete;
  MemoryIndex& operator=(const MemoryIndex&) = delete;
  ~MemoryIndex();

  // Returns nullopt if the key is not known here. The tree may still have it.
  std::optional<Location> Find(Key key) const;

  // Call these before and after a write of `key` to the tree, or a read of it
  // whose result is to be entered. `location` is what the tree then has for the
  // key, or nullopt if that is not a location or is not known.
  void Begin(Key key);
  void End(Key key, const std::optional<Location>& location);

  // Call Suspend() and Resume() before and after a change that does not list
  // its keys, such as a range deletion. In between, forget each key that it may
  // affect. A write that overlaps the change enters no location.
  void Suspend();
  void Resume() { --suspended_; }
  void Forget(Key key);
  void ForgetFamily(uint32_t family);

  // Returns the number of keys.
  uint64_t size() const;
  // Returns the bytes in use, including the keys and the allocator's overhead.
  uint64_t MemoryUsage() const;

 private:
  struct Node;
  struct Shard {
    mutable Mutex mutex;
    std::vector<Node*> buckets GUARDED_BY(mutex) = std::vector<Node*>(8);
    size_t size GUARDED_BY(mutex) = 0;
    uint64_t node_bytes GUARDED_BY(mutex) = 0;
    // The nodes whose keys are between Begin() and End().
    std::vector<Node*> in_flight GUARDED_BY(mutex);
  };
  static constexpr size_t kShards = 64;

  static size_t Hash(Key key);
  // Returns the link that points to the node of `key`, or else the null link at
  // the end of its bucket.
  static Node** Link(Shard& shard, size_t hash, Key key) REQUIRES(shard.mutex);
  static void Erase(Shard& shard, Node** link) REQUIRES(shard.mutex);
  static void Grow(Shard& shard) REQUIRES(shard.mutex);

  mutable std::array<Shard, kShards> shards_;
  std::atomic<int> suspended_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_INDEX_MEMORY_INDEX_H_
