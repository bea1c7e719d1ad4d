// The ordered set behind the B-tree memtable: a memtable's entries in the order
// of their internal keys, for a bytewise comparator. Nothing is ever removed.
//
// This is a B+-tree whose nodes have the first 16 bytes of each key. A search
// fetches all of a node's cache lines at once, and so waits for memory about
// twice, where a library's B-tree waits six times and a skip list twenty. While
// nobody reads, inserts are queued and done a few at a time, so that their
// waits overlap. A read first completes the queued inserts.

#ifndef KVRAID_MAPPING_TREE_ENTRY_TREE_H_
#define KVRAID_MAPPING_TREE_ENTRY_TREE_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <memory_resource>
#include <shared_mutex>
#include <vector>

#include "devices/base/huge_pages.h"
#include "devices/base/rw_mutex.h"

namespace kvraid {

// An entry starts with its internal key, prefixed by its length as a varint.
// That key is the user's key, and then a u64 of the sequence number and type.
// The tree keeps only pointers, so entries must outlive it. Thread-safe.
class EntryTree {
  static constexpr int kFanOut = 32;
  struct Item;
  struct Node;
  struct Leaf;
  struct Branch;

 public:
  // A position in the tree. Each move sees every entry that was inserted before
  // it. A step within a leaf that has not changed takes no lock. Not
  // thread-safe.
  class Cursor {
   public:
    explicit Cursor(EntryTree& tree) : tree_(tree) {}

    // Returns the current entry, or null if there is none. Next() and Prev()
    // require one.
    const char* entry() const { return leaf_ ? entries_[index_] : nullptr; }
    // Seek() moves to the first entry that is not before `target`, and
    // SeekForPrev() to the last that is not after it.
    void Seek(const char* target);
    void SeekForPrev(const char* target);
    void SeekToFirst();
    void SeekToLast();
    void Next();
    void Prev();

   private:
    // Whether the copy of the leaf is up to date, and no inserts are queued.
    bool IsCurrent() const;
    // Moves to entry `index` of `leaf`, and copies the leaf. `index` may be one
    // beyond either end, which leads into the neighbouring leaf.
    void Land(const Leaf* leaf, int index);

    EntryTree& tree_;
    // The current leaf, and a copy of its entries as they were at `version_`.
    const Leaf* leaf_ = nullptr;
    uint32_t version_ = 0;
    int count_ = 0;
    int index_ = 0;
    std::array<const char*, kFanOut> entries_;
  };

  EntryTree();

  // Does nothing if the entry's internal key is in the tree already.
  void Insert(const char* entry);
  bool Contains(const char* entry);
  // Returns how many entries come before `target`.
  uint64_t Rank(const char* target);
  // Returns an estimate of the nodes' bytes, which only Insert() changes.
  uint64_t MemoryUsage() const;

 private:
  static constexpr int kMostWaiting = 16;

  // Completes the queued inserts, and returns a shared lock.
  std::shared_lock<RwMutex> LockForReading();
  void InsertWaiting();
  void InsertNow(const Item& item);
  // Returns the leaf where `item` belongs, and how many of its entries come
  // before `item`. With `inclusive`, an equal entry counts among those.
  std::pair<const Leaf*, int> Find(const Item& item, bool inclusive) const;
  // Allocates a node, which lasts as long as the tree.
  template <typename Type>
  Type* New();

  RwMutex mutex_;  // Guards the nodes, and the members below.
  // A large tree's nodes are in huge pages, so that a miss in the cache is not
  // a miss in the page tables too.
  std::pmr::monotonic_buffer_resource small_;
  std::vector<HugePage> pages_;
  size_t left_ = 0;  // Bytes that are free in the last page.
  uint64_t allocated_ = 0;
  std::atomic<uint64_t> inserted_ = 0;
  Leaf* const first_;
  Leaf* last_;
  Node* root_;
  int height_ = 0;  // Levels of branches.
  // The queued inserts.
  std::array<const char*, kMostWaiting> waiting_{};
  std::atomic<int> waiting_count_ = 0;
  // How many of the next inserts skip the queue, because there has been a
  // reader.
  int prompt_inserts_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_ENTRY_TREE_H_
