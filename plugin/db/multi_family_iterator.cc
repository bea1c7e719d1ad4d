#include "plugin/db/multi_family_iterator.h"

#if KVRAID_ROCKSDB_SINCE(9, 2)
#include <rocksdb/comparator.h>

#include <algorithm>
#include <map>
#include <optional>

#include "devices/base/status.h"

namespace kvraid {
namespace {

using Families = std::vector<rocksdb::ColumnFamilyHandle*>;

// Visits each key that any of the families has, once.
template <typename Interface>
class MultiFamilyIterator : public Interface {
 public:
  MultiFamilyIterator(const IteratorsOpener& open, const Families& families)
      : failure_(Open(open, families)) {}

  bool Valid() const override { return !here_.empty() && status().ok(); }
  Slice key() const override { return key_; }
  Status status() const override {
    for (const Child& child : children_)
      KVRAID_RETURN_IF_ERROR(child.entries->status());
    return failure_;
  }

  void SeekToFirst() override {
    for (const Child& child : children_) child.entries->SeekToFirst();
    Arrive(/*forward=*/true);
  }
  void SeekToLast() override {
    for (const Child& child : children_) child.entries->SeekToLast();
    Arrive(/*forward=*/false);
  }
  void Seek(const Slice& target) override {
    for (const Child& child : children_) child.entries->Seek(target);
    Arrive(/*forward=*/true);
  }
  void SeekForPrev(const Slice& target) override {
    for (const Child& child : children_) child.entries->SeekForPrev(target);
    Arrive(/*forward=*/false);
  }
  void Next() override {
    if (!forward_) Seek(key_);
    for (const Child* child : here_) child->entries->Next();
    Arrive(/*forward=*/true);
  }
  void Prev() override {
    if (forward_) SeekForPrev(key_);
    for (const Child* child : here_) child->entries->Prev();
    Arrive(/*forward=*/false);
  }

#if KVRAID_ROCKSDB_SINCE(9, 8)
  bool PrepareValue() override {
    for (const Child* child : here_) child->entries->PrepareValue();
    return Valid();
  }
#endif

 protected:
  struct Child {
    rocksdb::ColumnFamilyHandle* family;
    std::unique_ptr<rocksdb::Iterator> entries;
  };

  // The children that stand at the current key, in the order of the families.
  const std::vector<const Child*>& here() const { return here_; }
  // Returns true for the first call after each move, so that a subclass can
  // cache what it builds for a key.
  bool HasMoved() const { return std::exchange(moved_, false); }

 private:
  Status Open(const IteratorsOpener& open, const Families& families) {
    if (families.empty())
      return Status::InvalidArgument("no column family was given");
    order_ = families.front()->GetComparator();
    for (const rocksdb::ColumnFamilyHandle* family : families) {
      if (family->GetComparator()->GetId() != order_->GetId())
        return Status::InvalidArgument(
            "the column families have different comparators");
    }
    std::vector<rocksdb::Iterator*> opened;
    KVRAID_RETURN_IF_ERROR(open(&opened));
    for (size_t i = 0; i < families.size(); ++i)
      children_.push_back(
          {families[i], std::unique_ptr<rocksdb::Iterator>(opened[i])});
    return Status::OK();
  }

  // Makes the children's smallest key the current one, or their largest unless
  // `forward`.
  void Arrive(bool forward) {
    forward_ = forward;
    moved_ = true;
    here_.clear();
    for (const Child& child : children_) {
      if (!child.entries->Valid()) continue;
      const int order = here_.empty()
                            ? 0
                            : order_->Compare(child.entries->key(),
                                              here_.front()->entries->key());
      if (forward ? order < 0 : order > 0) here_.clear();
      if (here_.empty() || order == 0) here_.push_back(&child);
    }
    if (!here_.empty()) key_ = here_.front()->entries->key().ToStringView();
  }

  const rocksdb::Comparator* order_ = nullptr;
  std::vector<Child> children_;
  const Status failure_;  // From Open(), which sets the two members above.
  std::vector<const Child*> here_;
  std::string key_;
  bool forward_ = true;
  mutable bool moved_ = false;
};

class CoalescingIterator : public MultiFamilyIterator<rocksdb::Iterator> {
 public:
  using MultiFamilyIterator::MultiFamilyIterator;

  Slice value() const override {
    const rocksdb::WideColumns& all = columns();
    return !all.empty() && all.front().name().empty() ? all.front().value()
                                                      : Slice();
  }

  const rocksdb::WideColumns& columns() const override {
    if (!HasMoved()) return columns_;
    std::map<std::string_view, Slice> by_name;
    for (const Child* child : here()) {
      for (const rocksdb::WideColumn& column : child->entries->columns())
        by_name[column.name().ToStringView()] = column.value();
    }
    columns_.clear();
    for (const auto& [name, bytes] : by_name)
      columns_.emplace_back(name, bytes);
    return columns_;
  }

 private:
  mutable rocksdb::WideColumns columns_;
};

class GroupingIterator
    : public MultiFamilyIterator<rocksdb::AttributeGroupIterator> {
  // In some versions of RocksDB these groups own their columns, and in others
  // they point to them. `owned_` keeps the columns in either case.
  using Groups = std::remove_cvref_t<
      decltype(std::declval<AttributeGroupIterator>().attribute_groups())>;

 public:
  using MultiFamilyIterator::MultiFamilyIterator;

  const Groups& attribute_groups() const override {
    if (!HasMoved()) return groups_;
    owned_.clear();
    groups_.clear();
    for (const Child* child : here())
      owned_.emplace_back(child->family, child->entries->columns());
    for (const rocksdb::AttributeGroup& group : owned_)
      groups_.emplace_back(group);
    return groups_;
  }

 private:
  mutable rocksdb::AttributeGroups owned_;
  mutable Groups groups_;
};

}  // namespace

std::unique_ptr<rocksdb::Iterator> CoalesceFamilies(const IteratorsOpener& open,
                                                    const Families& families) {
  return std::make_unique<CoalescingIterator>(open, families);
}

std::unique_ptr<rocksdb::AttributeGroupIterator> GroupFamilies(
    const IteratorsOpener& open, const Families& families) {
  return std::make_unique<GroupingIterator>(open, families);
}

}  // namespace kvraid
#endif
