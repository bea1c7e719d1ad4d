#include "mapping/tree/btree_memtable.h"

#include <rocksdb/comparator.h>
#include <rocksdb/memtablerep.h>
#include <rocksdb/options.h>

#include "devices/base/coding.h"
#include "devices/base/status.h"
#include "mapping/compat/rocksdb_internals.h"
#include "mapping/compat/rocksdb_version.h"
#include "mapping/tree/entry_tree.h"

namespace kvraid {
namespace {

// Returns a memtable entry that has only `internal_key`, to search with.
std::string EntryOf(const Slice& internal_key) {
  std::string entry;
  PutString(&entry, internal_key.ToStringView());
  return entry;
}

class BtreeMemtable : public rocksdb::MemTableRep {
 public:
  using MemTableRep::MemTableRep;

  // A duplicate is not reported. Only transactions that write before they
  // commit need that, and they run in files mode.
  void Insert(rocksdb::KeyHandle handle) override {
    tree_.Insert(static_cast<const char*>(handle));
  }
  void InsertConcurrently(rocksdb::KeyHandle handle) override {
    Insert(handle);
  }

  bool Contains(const char* entry) const override {
    return tree_.Contains(entry);
  }

  void Get(const rocksdb::LookupKey& key, void* argument,
           bool (*visit)(void*, const char*)) override {
    EntryTree::Cursor cursor(tree_);
    for (cursor.Seek(MemtableKeyOf(key));
         cursor.entry() != nullptr && visit(argument, cursor.entry());) {
      cursor.Next();
    }
  }

  uint64_t ApproximateNumEntries(const Slice& begin,
                                 const Slice& end) override {
    const uint64_t before = tree_.Rank(EntryOf(begin).data());
    return std::max(before, tree_.Rank(EntryOf(end).data())) - before;
  }

  size_t ApproximateMemoryUsage() override { return tree_.MemoryUsage(); }

  Iterator* GetIterator(rocksdb::Arena* arena) override {
    return arena != nullptr ? new (AllocateIn(arena, sizeof(TreeIterator)))
                                  TreeIterator(tree_)
                            : new TreeIterator(tree_);
  }

 private:
  class TreeIterator : public Iterator {
   public:
    explicit TreeIterator(EntryTree& tree) : cursor_(tree) {}

    bool Valid() const override { return cursor_.entry() != nullptr; }
    const char* key() const override { return cursor_.entry(); }

    void Next() override { cursor_.Next(); }
    void Prev() override { cursor_.Prev(); }
    void Seek(const Slice& internal_key, const char* entry) override {
      cursor_.Seek(entry != nullptr ? entry : EntryOf(internal_key).data());
    }
    void SeekForPrev(const Slice& internal_key, const char* entry) override {
      cursor_.SeekForPrev(entry != nullptr ? entry
                                           : EntryOf(internal_key).data());
    }
    void SeekToFirst() override { cursor_.SeekToFirst(); }
    void SeekToLast() override { cursor_.SeekToLast(); }

   private:
    EntryTree::Cursor cursor_;
  };

  mutable EntryTree tree_;
};

// Derives from the skip list's factory to keep its name in the OPTIONS file.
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
