#include "mapping/tree/entry_tree.h"

#include <algorithm>
#include <mutex>
#include <numeric>
#include <shared_mutex>
#include <utility>

#include "devices/base/coding.h"
#include "devices/base/prefetch.h"

namespace kvraid {
namespace {

using Wide = __uint128_t;

std::string_view InternalKeyOf(const char* entry) {
  const uint32_t size = Decoder({entry, 5}).Varint<uint32_t>();
  return {entry + VarintSize(size), size};
}

// Keys ascend, and within a key the sequence number falls.
bool IsBefore(const char* one, const char* other) {
  const std::string_view mine = InternalKeyOf(one);
  const std::string_view theirs = InternalKeyOf(other);
  const size_t my_size = mine.size() - sizeof(uint64_t);
  const size_t their_size = theirs.size() - sizeof(uint64_t);
  const int order =
      mine.substr(0, my_size).compare(theirs.substr(0, their_size));
  if (order != 0) return order < 0;
  return LoadFixed<uint64_t>(&mine[my_size]) >
         LoadFixed<uint64_t>(&theirs[their_size]);
}

// Puts `value` at `index` among the first `count` of an array that has room.
template <typename Array>
void InsertAt(Array& array, int count, int index,
              const typename Array::value_type& value) {
  std::copy_backward(array.begin() + index, array.begin() + count,
                     array.begin() + count + 1);
  array[index] = value;
}

}  // namespace

struct EntryTree::Item {
  Item() = default;
  explicit Item(const char* start) : entry(start) {
    const std::string_view key = InternalKeyOf(start);
    uint64_t words[2] = {};
    key.copy(reinterpret_cast<char*>(words),
             std::min(sizeof words, key.size() - sizeof(uint64_t)));
    high = __builtin_bswap64(words[0]);
    low = __builtin_bswap64(words[1]);
  }

  Wide prefix() const { return Wide{high} << 64 | low; }
  bool operator<(const Item& other) const {
    return prefix() != other.prefix() ? prefix() < other.prefix()
                                      : IsBefore(entry, other.entry);
  }

  // The user key's first 16 bytes, padded with zeros, as big-endian numbers.
  uint64_t high;
  uint64_t low;
  const char* entry;
};

// No node is full once Insert() has returned.
struct EntryTree::Node {
  // Returns the index of the first item, from `first` on, that does not come
  // before `item`. With `inclusive` it skips an equal item too.
  int Search(const Item& item, bool inclusive, int first = 0) const {
    // This binary search has no branches, which would be mispredicted half of
    // the time.
    const Item* place = items.data() + first;
    const auto passes = [&](const Item& other) {
      const Wide mine = item.prefix();
      const Wide theirs = other.prefix();
      if (mine == theirs) [[unlikely]] {
        return inclusive ? !IsBefore(item.entry, other.entry)
                         : IsBefore(other.entry, item.entry);
      }
      return theirs < mine;
    };
    int left = count - first;
    for (int half = 0; left > 1; left -= half) {
      half = left / 2;
      place += half & -static_cast<int>(passes(place[half - 1]));
    }
    return static_cast<int>(place - items.data()) +
           (left == 1 && passes(*place) ? 1 : 0);
  }

  int count = 0;
  std::array<Item, kFanOut> items;
};

struct EntryTree::Leaf : Node {
  std::atomic<uint32_t> version = 0;  // Rises with each change of its items.
  Leaf* previous = nullptr;
  Leaf* next = nullptr;
};

// Each item but the first is the least entry under the child at its index.
struct EntryTree::Branch : Node {
  int ChildFor(const Item& item) const {
    return Search(item, /*inclusive=*/true, /*first=*/1) - 1;
  }
  uint64_t SizeOfFirst(int some) const {
    return std::accumulate(sizes.begin(), sizes.begin() + some, uint64_t{0});
  }

  std::array<Node*, kFanOut> children;
  std::array<uint64_t, kFanOut> sizes;  // Entries under each child.
};

EntryTree::EntryTree() : first_(New<Leaf>()), last_(first_), root_(first_) {}

template <typename Type>
Type* EntryTree::New() {
  constexpr size_t kSmallTree = 1 << 20;
  if ((allocated_ += sizeof(Type)) <= kSmallTree)
    return new (small_.allocate(sizeof(Type), alignof(Type))) Type;
  if (sizeof(Type) > left_) {
    pages_.push_back(NewHugePage());
    left_ = kHugePageSize;
  }
  return new (pages_.back().get() + (left_ -= sizeof(Type))) Type;
}

void EntryTree::Insert(const char* entry) {
  const std::unique_lock lock(mutex_);
  inserted_.store(inserted_.load(std::memory_order_relaxed) + 1,
                  std::memory_order_relaxed);
  if (prompt_inserts_ > 0) {
    --prompt_inserts_;
    return InsertNow(Item(entry));
  }
  const int count = waiting_count_.load(std::memory_order_relaxed);
  waiting_[count] = entry;
  waiting_count_.store(count + 1, std::memory_order_release);
  if (count + 1 == kMostWaiting) InsertWaiting();
}

uint64_t EntryTree::MemoryUsage() const {
  // Nodes are about two thirds full.
  return inserted_ * sizeof(Item) * 3 / 2;
}

std::shared_lock<RwMutex> EntryTree::LockForReading() {
  if (waiting_count_.load(std::memory_order_acquire) > 0) {
    const std::unique_lock lock(mutex_);
    InsertWaiting();
    prompt_inserts_ = 4 * kMostWaiting;
  }
  return std::shared_lock(mutex_);
}

void EntryTree::InsertWaiting() {
  const int count = waiting_count_.load(std::memory_order_relaxed);
  std::array<Item, kMostWaiting> items;
  std::array<const Node*, kMostWaiting> nodes;
  for (int i = 0; i < count; ++i) {
    items[i] = Item(waiting_[i]);
    nodes[i] = root_;
  }
  // This pass only prefetches the nodes that the inserts will need, a level at
  // a time.
  for (int depth = 0; depth < height_; ++depth) {
    for (int i = 0; i < count; ++i) {
      const auto* branch = static_cast<const Branch*>(nodes[i]);
      nodes[i] = branch->children[branch->ChildFor(items[i])];
      Prefetch(nodes[i], depth + 1 < height_ ? sizeof(Branch) : sizeof(Leaf));
    }
  }
  for (int i = 0; i < count; ++i) InsertNow(items[i]);
  waiting_count_.store(0, std::memory_order_release);
}

void EntryTree::InsertNow(const Item& item) {
  constexpr int kMostHeight = 16;
  std::array<std::pair<Branch*, int>, kMostHeight> path;
  Node* node = root_;
  for (int depth = 0; depth < height_; ++depth) {
    auto* branch = static_cast<Branch*>(node);
    path[depth] = {branch, branch->ChildFor(item)};
    node = branch->children[path[depth].second];
    Prefetch(node, depth + 1 < height_ ? sizeof(Branch) : sizeof(Leaf));
  }
  auto* leaf = static_cast<Leaf*>(node);
  const int index = leaf->Search(item, /*inclusive=*/false);
  if (index < leaf->count && !(item < leaf->items[index])) return;
  leaf->version.store(leaf->version.load(std::memory_order_relaxed) + 1,
                      std::memory_order_release);
  InsertAt(leaf->items, leaf->count++, index, item);
  for (int depth = 0; depth < height_; ++depth)
    ++path[depth].first->sizes[path[depth].second];
  if (leaf->count < kFanOut) return;

  // The leaf is full, and is split. An append at the end of the tree splits
  // unevenly, so that keys that come in order leave their nodes nearly full.
  const int kept =
      leaf == last_ && index == kFanOut - 1 ? kFanOut - 2 : kFanOut / 2;
  const auto split = [kept](Node& full, Node& right) {
    std::copy(full.items.begin() + kept, full.items.end(), right.items.begin());
    right.count = kFanOut - (full.count = kept);
  };
  Leaf* sibling = New<Leaf>();
  split(*leaf, *sibling);
  sibling->previous = leaf;
  sibling->next = std::exchange(leaf->next, sibling);
  (sibling->next != nullptr ? sibling->next->previous : last_) = sibling;

  // Adds the new node to its parent, and splits each branch that this fills.
  Node* right = sibling;
  uint64_t left_size = leaf->count;
  uint64_t right_size = sibling->count;
  for (int depth = height_ - 1; depth >= 0; --depth) {
    const auto [branch, child] = path[depth];
    branch->sizes[child] = left_size;
    InsertAt(branch->items, branch->count, child + 1, right->items[0]);
    InsertAt(branch->children, branch->count, child + 1, right);
    InsertAt(branch->sizes, branch->count, child + 1, right_size);
    if (++branch->count < kFanOut) return;
    Branch* half = New<Branch>();
    split(*branch, *half);
    std::copy_n(branch->children.begin() + kept, half->count,
                half->children.begin());
    std::copy_n(branch->sizes.begin() + kept, half->count, half->sizes.begin());
    right = half;
    left_size = branch->SizeOfFirst(branch->count);
    right_size = half->SizeOfFirst(half->count);
  }
  Branch* top = New<Branch>();
  top->count = 2;
  top->items = {root_->items[0], right->items[0]};
  top->children = {root_, right};
  top->sizes = {left_size, right_size};
  root_ = top;
  ++height_;
}

std::pair<const EntryTree::Leaf*, int> EntryTree::Find(const Item& item,
                                                       bool inclusive) const {
  const Node* node = root_;
  for (int depth = 0; depth < height_; ++depth) {
    const auto* branch = static_cast<const Branch*>(node);
    node = branch->children[branch->ChildFor(item)];
    Prefetch(node, sizeof(Leaf));
  }
  return {static_cast<const Leaf*>(node), node->Search(item, inclusive)};
}

bool EntryTree::Contains(const char* entry) {
  const Item item(entry);
  const auto lock = LockForReading();
  const auto [leaf, index] = Find(item, /*inclusive=*/false);
  return index < leaf->count && !(item < leaf->items[index]);
}

uint64_t EntryTree::Rank(const char* target) {
  const Item item(target);
  const auto lock = LockForReading();
  const Node* node = root_;
  uint64_t rank = 0;
  for (int depth = 0; depth < height_; ++depth) {
    const auto* branch = static_cast<const Branch*>(node);
    const int child = branch->ChildFor(item);
    rank += branch->SizeOfFirst(child);
    node = branch->children[child];
  }
  return rank + node->Search(item, /*inclusive=*/false);
}

void EntryTree::Cursor::Seek(const char* target) {
  const Item item(target);
  const auto lock = tree_.LockForReading();
  const auto [leaf, index] = tree_.Find(item, /*inclusive=*/false);
  Land(leaf, index);
}

void EntryTree::Cursor::SeekForPrev(const char* target) {
  const Item item(target);
  const auto lock = tree_.LockForReading();
  const auto [leaf, index] = tree_.Find(item, /*inclusive=*/true);
  Land(leaf, index - 1);
}

void EntryTree::Cursor::SeekToFirst() {
  const auto lock = tree_.LockForReading();
  Land(tree_.first_, 0);
}

void EntryTree::Cursor::SeekToLast() {
  const auto lock = tree_.LockForReading();
  Land(tree_.last_, tree_.last_->count - 1);
}

void EntryTree::Cursor::Next() {
  if (index_ + 1 < count_ && IsCurrent()) {
    ++index_;
    return;
  }
  const auto lock = tree_.LockForReading();
  if (IsCurrent()) {
    Land(leaf_, index_ + 1);
  } else {
    const auto [leaf, index] = tree_.Find(Item(entry()), /*inclusive=*/true);
    Land(leaf, index);
  }
  // This is a scan, which would otherwise wait for memory at every entry.
  if (leaf_ == nullptr) return;
  for (int i = index_; i < count_; ++i)
    Prefetch(entries_[i], kCacheLineSize + 1);
  if (leaf_->next != nullptr) Prefetch(leaf_->next, sizeof(Leaf));
}

void EntryTree::Cursor::Prev() {
  if (index_ > 0 && IsCurrent()) {
    --index_;
    return;
  }
  const auto lock = tree_.LockForReading();
  const auto [leaf, index] = tree_.Find(Item(entry()), /*inclusive=*/false);
  Land(leaf, index - 1);
}

bool EntryTree::Cursor::IsCurrent() const {
  return tree_.waiting_count_.load(std::memory_order_acquire) == 0 &&
         leaf_->version.load(std::memory_order_acquire) == version_;
}

void EntryTree::Cursor::Land(const Leaf* leaf, int index) {
  // Only the leaf of an empty tree is empty.
  if (index < 0) {
    leaf = leaf->previous;
    index = leaf != nullptr ? leaf->count - 1 : 0;
  } else if (index == leaf->count) {
    leaf = leaf->next;
    index = 0;
  }
  leaf_ = leaf;
  index_ = index;
  if (leaf == nullptr) return;
  version_ = leaf->version.load(std::memory_order_relaxed);
  count_ = leaf->count;
  for (int i = 0; i < count_; ++i) entries_[i] = leaf->items[i].entry;
}

}  // namespace kvraid
