#include "mapping/index/memory_index.h"

#include <malloc.h>

#include <new>
#include <utility>

namespace kvraid {

// One key and its location. The key's bytes follow the node in memory.
struct MemoryIndex::Node {
  Key key() const {
    return {family, {reinterpret_cast<const char*>(this + 1), key_size}};
  }
  uint64_t Footprint() { return malloc_usable_size(this) + sizeof(size_t); }

  Node* next;
  uint64_t group : 56;
  uint64_t chunk : 8;
  // While the node is `in_flight` it has no location. `offset` then counts its
  // writers, and `size` is its index in the shard's `in_flight`.
  uint32_t offset;
  uint32_t size;
  uint32_t family;
  uint32_t key_size : 30;
  uint32_t in_flight : 1;
  // Whether its write overlapped another, or a suspension. End() then erases
  // it.
  uint32_t doubtful : 1;
};

MemoryIndex::~MemoryIndex() {
  for (Shard& shard : shards_) {
    MutexLock lock(shard.mutex);
    for (Node*& bucket : shard.buckets) {
      while (bucket != nullptr) Erase(shard, &bucket);
    }
  }
}

std::optional<Location> MemoryIndex::Find(Key key) const {
  const size_t hash = Hash(key);
  Shard& shard = shards_[hash % kShards];
  MutexLock lock(shard.mutex);
  const Node* node = *Link(shard, hash, key);
  if (node == nullptr || node->in_flight != 0) return std::nullopt;
  return Location{node->group, node->offset, node->size,
                  static_cast<uint8_t>(node->chunk)};
}

void MemoryIndex::Begin(Key key) {
  const size_t hash = Hash(key);
  Shard& shard = shards_[hash % kShards];
  MutexLock lock(shard.mutex);
  if (shard.size >= 2 * shard.buckets.size()) Grow(shard);
  Node*& node = *Link(shard, hash, key);
  if (node == nullptr) {
    node = new (operator new(sizeof(Node) + key.bytes.size())) Node{};
    node->family = key.family;
    node->key_size =
        key.bytes.copy(reinterpret_cast<char*>(node + 1), key.bytes.size());
    ++shard.size;
    shard.node_bytes += node->Footprint();
  }
  node->doubtful = node->in_flight != 0 || suspended_ > 0;
  if (node->in_flight == 0) {
    node->in_flight = 1;
    node->offset = 0;
    node->size = shard.in_flight.size();  // Its index in that list.
    shard.in_flight.push_back(node);
  }
  ++node->offset;
}

void MemoryIndex::End(Key key, const std::optional<Location>& location) {
  const size_t hash = Hash(key);
  Shard& shard = shards_[hash % kShards];
  MutexLock lock(shard.mutex);
  Node** link = Link(shard, hash, key);
  Node& node = **link;
  if (--node.offset > 0) return;
  shard.in_flight.back()->size = node.size;
  shard.in_flight[node.size] = shard.in_flight.back();
  shard.in_flight.pop_back();
  if (node.doubtful != 0 || !location) return Erase(shard, link);
  node.in_flight = 0;
  node.group = location->group;
  node.chunk = location->chunk;
  node.offset = location->offset;
  node.size = location->size;
}

void MemoryIndex::Suspend() {
  ++suspended_;
  for (Shard& shard : shards_) {
    MutexLock lock(shard.mutex);
    for (Node* node : shard.in_flight) node->doubtful = 1;
  }
}

void MemoryIndex::Forget(Key key) {
  Begin(key);
  End(key, std::nullopt);
}

void MemoryIndex::ForgetFamily(uint32_t family) {
  for (Shard& shard : shards_) {
    MutexLock lock(shard.mutex);
    for (Node*& bucket : shard.buckets) {
      for (Node** link = &bucket; *link != nullptr;) {
        if ((*link)->family == family && (*link)->in_flight == 0) {
          Erase(shard, link);
        } else {
          link = &(*link)->next;
        }
      }
    }
  }
}

uint64_t MemoryIndex::size() const {
  uint64_t keys = 0;
  for (const Shard& shard : shards_) {
    MutexLock lock(shard.mutex);
    keys += shard.size;
  }
  return keys;
}

uint64_t MemoryIndex::MemoryUsage() const {
  uint64_t bytes = sizeof *this;
  for (const Shard& shard : shards_) {
    MutexLock lock(shard.mutex);
    bytes += shard.node_bytes + shard.buckets.capacity() * sizeof(void*);
  }
  return bytes;
}

size_t MemoryIndex::Hash(Key key) {
  return std::hash<std::string_view>()(key.bytes) + key.family;
}

MemoryIndex::Node** MemoryIndex::Link(Shard& shard, size_t hash, Key key) {
  Node** link = &shard.buckets[hash / kShards % shard.buckets.size()];
  while (*link != nullptr &&
         ((*link)->family != key.family || (*link)->key().bytes != key.bytes)) {
    link = &(*link)->next;
  }
  return link;
}

void MemoryIndex::Erase(Shard& shard, Node** link) {
  Node* node = std::exchange(*link, (*link)->next);
  --shard.size;
  shard.node_bytes -= node->Footprint();
  operator delete(node);
}

void MemoryIndex::Grow(Shard& shard) {
  std::vector<Node*> buckets(2 * shard.buckets.size());
  for (Node* node : shard.buckets) {
    while (node != nullptr) {
      Node*& bucket = buckets[Hash(node->key()) / kShards % buckets.size()];
      Node* moved = std::exchange(node, node->next);
      moved->next = std::exchange(bucket, moved);
    }
  }
  shard.buckets.swap(buckets);
}

}  // namespace kvraid
