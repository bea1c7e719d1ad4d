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

// A memtable's entries in the order of their internal keys, for a bytewise
// comparator. An entry starts with that key, as a string: the user's key, and
// then a u64 of its sequence number and kind. It must outlive the tree.
//
// This is a B+-tree whose nodes have the first 16 bytes of each key. A search
// fetches all of a node's cache lines at once, and so waits for memory about
// twice, where a library's B-tree waits six times and a skip list twenty.
// While nobody reads, entries go in a few at a time, so that their waits
// overlap. Nothing is ever removed. Thread-safe.
class EntryTree {
  static constexpr int kFanOut = 32;
  struct Item;
  struct Node;
  struct Leaf;
  struct Branch;

 public:
  // It sees every entry that was inserted before it moves. While its leaf stays
  // the same it takes no lock. Not thread-safe.
  class Cursor {
   public:
    explicit Cursor(EntryTree& tree) : tree_(tree) {}

    // Null if it is on none. Next() and Prev() need one.
    const char* entry() const { return leaf_ ? entries_[index_] : nullptr; }
    // To the first entry that is not before `target`, or to the last that is
    // not after it.
    void Seek(const char* target);
    void SeekForPrev(const char* target);
    void SeekToFirst();
    void SeekToLast();
    void Next();
    void Prev();

   private:
    bool IsCurrent() const;
    // `index` may be one beyond either end of the leaf.
    void Land(const Leaf* leaf, int index);

    EntryTree& tree_;
    // A copy of the leaf, as it was at that version.
    const Leaf* leaf_ = nullptr;
    uint32_t version_ = 0;
    int count_ = 0;
    int index_ = 0;
    std::array<const char*, kFanOut> entries_;
  };

  EntryTree();

  // It does nothing if the internal key is there already.
  void Insert(const char* entry);
  bool Contains(const char* entry);
  // How many entries come before `target`.
  uint64_t Rank(const char* target);
  // An estimate, which only Insert() changes.
  uint64_t MemoryUsage() const;

 private:
  static constexpr int kMostWaiting = 16;

  // Puts in the entries that wait, and gives a lock for reading.
  std::shared_lock<RwMutex> LockForReading();
  void InsertWaiting();
  void InsertNow(const Item& item);
  // The leaf where `item` belongs, and how many of its entries come before it.
  // With `inclusive` an equal one counts among those.
  std::pair<const Leaf*, int> Find(const Item& item, bool inclusive) const;
  template <typename Type>
  Type* New();

  RwMutex mutex_;  // Guards the nodes, and what follows.
  // A large tree's nodes are in huge pages, so that a miss in the cache is not
  // a miss in the page tables too.
  std::pmr::monotonic_buffer_resource small_;
  std::vector<HugePage> pages_;
  size_t left_ = 0;  // In the last page.
  uint64_t allocated_ = 0;
  std::atomic<uint64_t> inserted_ = 0;
  Leaf* const first_;
  Leaf* last_;
  Node* root_;
  int height_ = 0;  // Levels of branches.
  std::array<const char*, kMostWaiting> waiting_{};
  std::atomic<int> waiting_count_ = 0;
  int prompt_inserts_ = 0;  // That are not to wait, as there has been a reader.
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_ENTRY_TREE_H_
