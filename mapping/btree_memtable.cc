#include "mapping/btree_memtable.h"

#include <absl/container/btree_set.h>
#include <rocksdb/comparator.h>
#include <rocksdb/memtablerep.h>
#include <rocksdb/options.h>

#include <atomic>
#include <memory_resource>
#include <mutex>
#include <shared_mutex>

#include "devices/base/coding.h"
#include "devices/base/huge_pages.h"
#include "devices/base/status.h"
#include "mapping/gate.h"
#include "mapping/rocksdb_internals.h"
#include "mapping/rocksdb_version.h"

namespace kvraid {
namespace {

// An entry starts with its internal key, as a string: the key, and then a u64
// of its sequence number and kind. Keys ascend, and within a key that number
// falls.
std::string_view InternalKeyOf(const char* entry) {
  const uint32_t size = Decoder({entry, 5}).Varint<uint32_t>();
  return {entry + (std::bit_width(size) + 6) / 7, size};
}

struct Item {
  Item() = default;
  explicit Item(const char* start) : entry(start) {
    const std::string_view key = InternalKeyOf(start);
    uint64_t words[2] = {};
    key.copy(reinterpret_cast<char*>(words),
             std::min(sizeof words, key.size() - sizeof(uint64_t)));
    high = __builtin_bswap64(words[0]);
    low = __builtin_bswap64(words[1]);
  }

  bool operator<(const Item& other) const {
    if (high != other.high) return high < other.high;
    if (low != other.low) return low < other.low;
    const std::string_view mine = InternalKeyOf(entry);
    const std::string_view theirs = InternalKeyOf(other.entry);
    const size_t my_size = mine.size() - sizeof(uint64_t);
    const size_t their_size = theirs.size() - sizeof(uint64_t);
    const int order =
        mine.substr(0, my_size).compare(theirs.substr(0, their_size));
    if (order != 0) return order < 0;
    return LoadFixed<uint64_t>(&mine[my_size]) >
           LoadFixed<uint64_t>(&theirs[their_size]);
  }

  // The key's first 16 bytes, filled with zeros.
  uint64_t high = 0;
  uint64_t low = 0;
  const char* entry = nullptr;
};

// Memory for a tree's nodes, which all go at once. A large tree's are in huge
// pages, so that a miss in the cache is not a miss in the page tables too.
class NodeMemory : public std::pmr::memory_resource {
 private:
  void* do_allocate(size_t size, size_t alignment) override {
    constexpr size_t kSmallTree = 1 << 20;
    if ((allocated_ += size) <= kSmallTree)
      return small_.allocate(size, alignment);
    size = DivideUp(size, alignment) * alignment;
    if (size > left_) {
      pages_.push_back(NewHugePage());
      left_ = kHugePageSize;
    }
    return pages_.back().get() + (left_ -= size);
  }
  void do_deallocate(void* /*node*/, size_t /*size*/,
                     size_t /*alignment*/) override {}
  bool do_is_equal(const memory_resource& other) const noexcept override {
    return this == &other;
  }

  size_t allocated_ = 0;
  std::pmr::monotonic_buffer_resource small_;
  std::vector<HugePage> pages_;
  size_t left_ = 0;  // In the last page.
};

using Items =
    absl::btree_set<Item, std::less<>, std::pmr::polymorphic_allocator<Item>>;

class BtreeMemtable : public rocksdb::MemTableRep {
 public:
  using MemTableRep::MemTableRep;

  bool InsertKey(rocksdb::KeyHandle handle) override {
    const Item item(static_cast<const char*>(handle));
    const std::unique_lock lock(gate_);
    if (!items_.insert(item).second) return false;
    if (++size_ % kItemsPerSample == 0) samples_.insert(item);
    return true;
  }
  void Insert(rocksdb::KeyHandle handle) override { InsertKey(handle); }
  void InsertConcurrently(rocksdb::KeyHandle handle) override {
    InsertKey(handle);
  }
  bool InsertKeyConcurrently(rocksdb::KeyHandle handle) override {
    return InsertKey(handle);
  }

  bool Contains(const char* entry) const override {
    const std::shared_lock lock(gate_);
    return items_.contains(Item(entry));
  }

  void Get(const rocksdb::LookupKey& key, void* argument,
           bool (*visit)(void*, const char*)) override {
    // Not under the lock: `visit` may merge, and so read a value.
    Cursor cursor(*this);
    for (cursor.Seek({}, MemtableKeyOf(key));
         cursor.Valid() && visit(argument, cursor.key());) {
      cursor.Next();
    }
  }

  uint64_t ApproximateNumEntries(const Slice& begin,
                                 const Slice& end) override {
    std::string bounds[2];
    PutString(&bounds[0], begin.ToStringView());
    PutString(&bounds[1], end.ToStringView());
    const Item first(bounds[0].data());
    const Item last(bounds[1].data());
    if (last < first) return 0;
    const std::shared_lock lock(gate_);
    const auto count = [&](const Items& items) {
      return std::distance(items.lower_bound(first), items.lower_bound(last));
    };
    const uint64_t sampled = count(samples_);
    return sampled < kSamplesToTrust ? count(items_)
                                     : sampled * kItemsPerSample;
  }

  // Nodes are about three quarters full.
  size_t ApproximateMemoryUsage() override {
    return size_ * sizeof(Item) * 3 / 2;
  }

  Iterator* GetIterator(rocksdb::Arena* arena) override {
    return arena != nullptr ? new (AllocateIn(arena, sizeof(Cursor)))
                                  Cursor(*this)
                            : new Cursor(*this);
  }

 private:
  static constexpr uint64_t kItemsPerSample = 256;
  static constexpr uint64_t kSamplesToTrust = 16;

  // An insertion spoils the tree's iterators, so after one the cursor finds its
  // item again.
  class Cursor : public Iterator {
   public:
    explicit Cursor(const BtreeMemtable& table)
        : table_(table), items_(table.items_) {}

    bool Valid() const override { return item_.entry != nullptr; }
    const char* key() const override { return item_.entry; }

    void Next() override {
      Move([this] { return std::next(Here()); });
    }
    void Prev() override {
      Move([this] { return Before(Here()); });
    }
    void Seek(const Slice& internal_key, const char* entry) override {
      const Item target = Target(internal_key, entry);
      Move([&] { return items_.lower_bound(target); });
    }
    void SeekForPrev(const Slice& internal_key, const char* entry) override {
      const Item target = Target(internal_key, entry);
      Move([&] { return Before(items_.upper_bound(target)); });
    }
    void SeekToFirst() override {
      Move([this] { return items_.begin(); });
    }
    void SeekToLast() override {
      Move([this] { return Before(items_.end()); });
    }

   private:
    template <typename Function>
    void Move(Function destination) {
      const std::shared_lock lock(table_.gate_);
      place_ = destination();
      size_then_ = table_.size_;
      item_ = place_ != items_.end() ? *place_ : Item();
      // A scan would otherwise wait for memory at every entry.
      if (auto next = place_; next != items_.end() && ++next != items_.end()) {
        __builtin_prefetch(next->entry);
      }
    }

    Items::const_iterator Here() const {
      return size_then_ == table_.size_ ? place_ : items_.lower_bound(item_);
    }
    Items::const_iterator Before(Items::const_iterator place) const {
      return place == items_.begin() ? items_.end() : std::prev(place);
    }
    Item Target(const Slice& internal_key, const char* entry) {
      if (entry != nullptr) return Item(entry);
      target_.clear();
      PutString(&target_, internal_key.ToStringView());
      return Item(target_.data());
    }

    const BtreeMemtable& table_;
    const Items& items_;
    Item item_;
    Items::const_iterator place_;
    uint64_t size_then_ = 0;
    std::string target_;
  };

  mutable Gate gate_;  // Guards the two sets.
  NodeMemory memory_;
  Items items_{&memory_};
  Items samples_{&memory_};
  std::atomic<uint64_t> size_ = 0;
};

// It keeps the skip list's name, for the OPTIONS file.
class BtreeFactory : public rocksdb::SkipListFactory {
 public:
  explicit BtreeFactory(std::shared_ptr<MemTableRepFactory> replaced)
      : replaced_(std::move(replaced)) {}

  std::shared_ptr<MemTableRepFactory> replaced() const { return replaced_; }

  static const char* kClassName() { return "kvraid.BtreeFactory"; }
  bool IsInstanceOf(const std::string& name) const override {
    return name == kClassName() || SkipListFactory::IsInstanceOf(name);
  }

  using SkipListFactory::CreateMemTableRep;
  rocksdb::MemTableRep* CreateMemTableRep(
      const rocksdb::MemTableRep::KeyComparator& /*order*/,
      rocksdb::Allocator* allocator, const rocksdb::SliceTransform* /*prefix*/,
      rocksdb::Logger* /*logger*/) override {
    return new BtreeMemtable(allocator);
  }

 private:
  const std::shared_ptr<MemTableRepFactory> replaced_;
};

}  // namespace

void UseBtreeMemtable(rocksdb::ColumnFamilyOptions* options) {
  if (options->comparator == rocksdb::BytewiseComparator() &&
      options->memtable_factory->GetId() ==
          rocksdb::SkipListFactory::kClassName() &&
      options->experimental_mempurge_threshold == 0 &&
      !ChecksMemtable(*options)) {
    options->memtable_factory =
        std::make_shared<BtreeFactory>(options->memtable_factory);
  }
}

void RestoreMemtable(rocksdb::ColumnFamilyOptions* options) {
  if (const auto* btree =
          options->memtable_factory->CheckedCast<BtreeFactory>())
    options->memtable_factory = btree->replaced();
}

}  // namespace kvraid
