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

// The latest location of each key, for `mapping=memory`. The LSM tree stays the
// authority: a key that is being written, or that two wrote at once, is not
// known here, and the caller asks the tree. So answers are the same in both
// modes. A key costs under 64 bytes beyond itself. Thread-safe.
class MemoryIndex {
 public:
  using Key = FamilyKey;

  MemoryIndex() = default;
  MemoryIndex(const MemoryIndex&) = delete;
  MemoryIndex& operator=(const MemoryIndex&) = delete;
  ~MemoryIndex();

  std::optional<Location> Find(Key key) const;

  // These go round a write of `key` to the tree, or round a read of it that is
  // to be remembered. `location` is what the tree then has, if it is one.
  void Begin(Key key);
  void End(Key key, const std::optional<Location>& location);

  // These go round a change to keys that are not listed. In between, Forget()
  // each key that it may affect.
  void Suspend();
  void Resume() { --suspended_; }
  void Forget(Key key);
  void ForgetFamily(uint32_t family);

  uint64_t size() const;
  // Including the keys, and the allocator's overhead.
  uint64_t MemoryUsage() const;

 private:
  struct Node;
  struct Shard {
    mutable Mutex mutex;
    std::vector<Node*> buckets GUARDED_BY(mutex) = std::vector<Node*>(8);
    size_t size GUARDED_BY(mutex) = 0;
    uint64_t node_bytes GUARDED_BY(mutex) = 0;
    std::vector<Node*> in_flight GUARDED_BY(mutex);
  };
  static constexpr size_t kShards = 64;

  static size_t Hash(Key key);
  static Node** Link(Shard& shard, size_t hash, Key key) REQUIRES(shard.mutex);
  static void Erase(Shard& shard, Node** link) REQUIRES(shard.mutex);
  static void Grow(Shard& shard) REQUIRES(shard.mutex);

  mutable std::array<Shard, kShards> shards_;
  std::atomic<int> suspended_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_INDEX_MEMORY_INDEX_H_
