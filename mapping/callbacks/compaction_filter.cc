#include "mapping/callbacks/compaction_filter.h"

#include <rocksdb/compaction_filter.h>
#include <rocksdb/comparator.h>
#include <rocksdb/options.h>

#include <functional>
#include <utility>

#include "mapping/callbacks/callback_wrapper.h"
#include "mapping/callbacks/merged_values.h"
#include "mapping/compat/rocksdb_version.h"

namespace kvraid {
namespace {

using rocksdb::CompactionFilter;
using rocksdb::CompactionFilterFactory;

// Wraps the application's filter for one compaction or flush.
class WrappedFilter : public CompactionFilter {
 public:
  WrappedFilter(std::shared_ptr<const CompactionFilter> user, uint32_t family,
                const rocksdb::Comparator& comparator, Values& values,
                MergedValues& merged, std::atomic<uint64_t>& changes)
      : user_(std::move(user)),
        family_(family),
        comparator_(comparator),
        values_(values),
        merged_(merged),
        changes_(changes) {}

  const char* Name() const override { return user_->Name(); }
  bool IgnoreSnapshots() const override { return user_->IgnoreSnapshots(); }

  // RocksDB calls only the newest of the Filter methods, whose default
  // implementation calls the older ones.
#if KVRAID_ROCKSDB_SINCE(11, 8)
  bool SupportsFilterV4() const override { return user_->SupportsFilterV4(); }
  Decision FilterV4(int level, const Slice& key, ValueType type,
                    const Slice* stored, const rocksdb::WideColumns* columns,
                    std::string* new_value, NewColumns* new_columns,
                    std::string* /*skip_until*/,
                    rocksdb::WideColumnBlobResolver* blobs) const override {
    return Decide(key, stored, new_value, new_columns, [&](const Slice* value) {
      return user_->FilterV4(level, key, type, value, columns, new_value,
                             new_columns, &skip_until_, blobs);
    });
  }
#elif KVRAID_ROCKSDB_SINCE(8, 0)
  Decision FilterV3(int level, const Slice& key, ValueType type,
                    const Slice* stored, const rocksdb::WideColumns* columns,
                    std::string* new_value, NewColumns* new_columns,
                    std::string* /*skip_until*/) const override {
    return Decide(key, stored, new_value, new_columns, [&](const Slice* value) {
      return user_->FilterV3(level, key, type, value, columns, new_value,
                             new_columns, &skip_until_);
    });
  }
#else
  Decision FilterV2(int level, const Slice& key, ValueType type,
                    const Slice& stored, std::string* new_value,
                    std::string* /*skip_until*/) const override {
    return Decide(key, &stored, new_value, nullptr, [&](const Slice* value) {
      return user_->FilterV2(level, key, type, *value, new_value, &skip_until_);
    });
  }
#endif

 private:
  // Calls the application's filter with the resolved value.
  using Question = std::function<Decision(const Slice* value)>;

  // Gets the application's decision, and turns any new value into a stored one.
  // `stored` is null for an entity, and so is the value that `ask` is given.
  Decision Decide(const Slice& key, const Slice* stored, std::string* new_value,
                  const NewColumns* new_columns, const Question& ask) const {
    rocksdb::PinnableSlice value;
    Decision decision = Ask(key, stored, ask, &value);
    if (new_columns != nullptr && ReadsAsEncoded(*new_columns))
      return Decision::kKeep;
    const StoredValue was =
        StoredValue::Decode(stored != nullptr ? stored->ToStringView() : "");
    // If the new value finds no room, the old stored value takes its place,
    // which leaves the change to a later compaction.
    const auto separate = [&] {
      return was.has_location() && merged_.Separate(key, new_value, [&] {
        return stored->ToString();
      });
    };
    if (decision == Decision::kChangeValue && !separate()) Escape(new_value);
    // Store the result of an unmerged value if there is room. An operator may
    // put the time into its result, as that of DBWithTTL does, and such a value
    // would never expire while it is merged anew at each read.
    if (decision == Decision::kKeep && !value.empty() &&
        was.kind == StoredValue::Kind::kUnmerged) {
      *new_value = value.ToString();
      if (separate()) decision = Decision::kChangeValue;
    }
    if (decision != Decision::kKeep) ++changes_;
    return decision;
  }

  // Resolves `stored` into `value`, and returns the application's decision.
  // kPurge and kRemoveAndSkipUntil become kRemove for each key that they cover.
  // They drop keys without a tombstone, and so would uncover older locations,
  // whose records may have been collected.
  Decision Ask(const Slice& key, const Slice* stored, const Question& ask,
               rocksdb::PinnableSlice* value) const {
    const MergedValues::OutsideJobScope outside_job;
    if (!skip_until_.empty() && comparator_.Compare(key, skip_until_) < 0) {
      return Decision::kRemove;
    }
    skip_until_.clear();
    if (stored != nullptr && !values_
                                  .Resolve({family_, key.ToStringView()},
                                           stored->ToStringView(), value)
                                  .ok())
      return Decision::kKeep;
    switch (const Decision decision =
                ask(stored != nullptr ? value : nullptr)) {
      case Decision::kRemoveAndSkipUntil:
        return comparator_.Compare(key, skip_until_) < 0 ? Decision::kRemove
                                                         : Decision::kKeep;
      case Decision::kPurge:
        skip_until_.clear();
        return Decision::kRemove;

      default:
        skip_until_.clear();
        return decision;
    }
  }

  const std::shared_ptr<const CompactionFilter> user_;
  const uint32_t family_;
  const rocksdb::Comparator& comparator_;
  Values& values_;
  MergedValues& merged_;
  std::atomic<uint64_t>& changes_;
  // After kRemoveAndSkipUntil, the keys before this one are removed without
  // asking. Empty otherwise.
  mutable std::string skip_until_;
};

// Wraps the application's `compaction_filter`, or failing that its
// `compaction_filter_factory`.
class WrappedFilterFactory : public CallbackWrapper<CompactionFilterFactory> {
 public:
  WrappedFilterFactory(const rocksdb::ColumnFamilyOptions& options,
                       Values& values, MergedValues& merged,
                       std::atomic<uint64_t>& changes)
      : CallbackWrapper(
            options.compaction_filter != nullptr
                ? static_cast<const Customizable&>(*options.compaction_filter)
                : *options.compaction_filter_factory),
        filter_(options.compaction_filter),
        factory_(options.compaction_filter_factory),
        comparator_(*options.comparator),
        values_(values),
        merged_(merged),
        changes_(changes) {}

  // Puts the application's filter and factory back into `options`. That may
  // destroy this object, if `options` has the last reference to it.
  void Restore(rocksdb::ColumnFamilyOptions* options) const {
    std::shared_ptr<CompactionFilterFactory> factory = factory_;
    options->compaction_filter = filter_;
    options->compaction_filter_factory = std::move(factory);
  }

  bool ShouldFilterTableFileCreation(
      rocksdb::TableFileCreationReason reason) const override {
    return UsesFilter(reason) ||
           (factory_ && factory_->ShouldFilterTableFileCreation(reason));
  }

  std::unique_ptr<CompactionFilter> CreateCompactionFilter(
      const CompactionFilter::Context& context) override {
    std::shared_ptr<const CompactionFilter> user;
    if (UsesFilter(context.reason)) {
      user.reset(filter_, [](const CompactionFilter*) {});
    } else {
      user = factory_->CreateCompactionFilter(context);
    }
    if (!user) return nullptr;
    return std::make_unique<WrappedFilter>(
        std::move(user), context.column_family_id, comparator_, values_,
        merged_, changes_);
  }

 private:
  bool UsesFilter(rocksdb::TableFileCreationReason reason) const {
    return filter_ != nullptr &&
           reason == rocksdb::TableFileCreationReason::kCompaction;
  }

  const CompactionFilter* const filter_;
  const std::shared_ptr<CompactionFilterFactory> factory_;
  const rocksdb::Comparator& comparator_;
  Values& values_;
  MergedValues& merged_;
  std::atomic<uint64_t>& changes_;
};

}  // namespace

void WrapCompactionFilter(Values& values, MergedValues& merged,
                          std::atomic<uint64_t>& changes,
                          rocksdb::ColumnFamilyOptions* options) {
  if (options->compaction_filter == nullptr &&
      !options->compaction_filter_factory)
    return;
  options->compaction_filter_factory =
      std::make_shared<WrappedFilterFactory>(*options, values, merged, changes);
  options->compaction_filter = nullptr;
}

void UnwrapCompactionFilter(rocksdb::ColumnFamilyOptions* options) {
  if (const auto* factory = FindCallbackWrapper<WrappedFilterFactory>(
          options->compaction_filter_factory.get()))
    factory->Restore(options);
}

}  // namespace kvraid
