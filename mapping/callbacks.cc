#include "mapping/callbacks.h"

#include <rocksdb/compaction_filter.h>
#include <rocksdb/comparator.h>
#include <rocksdb/env.h>
#include <rocksdb/merge_operator.h>
#include <rocksdb/options.h>
#include <rocksdb/table_properties.h>

#include <algorithm>
#include <functional>
#include <optional>
#include <utility>

#include "mapping/rocksdb_version.h"

namespace kvraid {
namespace {

using rocksdb::CompactionFilter;
using rocksdb::CompactionFilterFactory;
using rocksdb::MergeOperator;

using Mode = MergeScope::Mode;

thread_local Mode merge_mode = Mode::kStored;

// Why the value under this thread's last failed merge could not be read, if
// that was the cause. It has no destructor, so that it can be used during
// exit().
struct MergeFailure {
  bool is_corruption;
  char reason[1024];
};
thread_local MergeFailure merge_failure;

void NoteFailedMerge(const Status& cause) {
  merge_failure = {cause.IsCorruption(), {}};
  if (!cause.ok())
    MessageOf(cause).copy(merge_failure.reason,
                          sizeof merge_failure.reason - 1);
}

// Operands are always inline.
template <typename Slices>
Slices Unescaped(Slices operands) {
  for (Slice& operand : operands) {
    operand = StoredValue::Decode(operand.ToStringView()).value;
  }
  return operands;
}

void Escape(std::string* value) {
  if (IsEncoded(*value)) *value = StoredValue::EncodeInline(*value);
}

using NewColumns = std::vector<std::pair<std::string, std::string>>;

// An entity's default column is also read as a plain value, and has no escape.
[[maybe_unused]] bool ReadsAsEncoded(const NewColumns& columns) {
  return std::ranges::any_of(columns, [](const auto& column) {
    return column.first.empty() && IsEncoded(column.second);
  });
}

// Stands in for `inner` in the OPTIONS file.
template <typename Base>
class StandIn : public Base {
 public:
  explicit StandIn(const rocksdb::Customizable& inner) : inner_(inner) {}

  static const char* kClassName() { return "kvraid.StandIn"; }
  bool IsInstanceOf(const std::string& name) const override {
    return name == kClassName() || Base::IsInstanceOf(name);
  }

  const char* Name() const override { return inner_.Name(); }
  std::string GetId() const override { return inner_.GetId(); }
  bool AreEquivalent(const rocksdb::ConfigOptions& options,
                     const rocksdb::Configurable* other,
                     std::string* mismatch) const override {
    return other == this || inner_.AreEquivalent(options, other, mismatch);
  }

 protected:
  std::string SerializeOptions(const rocksdb::ConfigOptions& options,
                               const std::string& prefix) const override {
    const std::string text = inner_.ToString(options, prefix);
    return text.starts_with('{') ? text.substr(1, text.size() - 2) : text;
  }

 private:
  const rocksdb::Customizable& inner_;
};

class WrappedMerge : public StandIn<MergeOperator> {
 public:
  WrappedMerge(std::shared_ptr<MergeOperator> user, Values& values,
               MergedValues& merged)
      : StandIn(*user),
        user_(std::move(user)),
        values_(values),
        merged_(merged) {}

  std::shared_ptr<MergeOperator> user() const { return user_; }

  bool FullMergeV2(const MergeOperationInput& in,
                   MergeOperationOutput* out) const override {
    if (merge_mode == Mode::kPlain) {
      const MergeScope own_reads(Mode::kStored);
      return user_->FullMergeV2(in, out);
    }
    return MergeStored(
        in.existing_value, in.logger, &out->new_value, [&](const Slice* base) {
          const std::vector<Slice> operands = Unescaped(in.operand_list);
          Slice chosen(nullptr, 0);
          MergeOperationOutput result(out->new_value, chosen);
          bool merged = false;
          {
            const MergedValues::Aside aside;
            merged = user_->FullMergeV2(
                MergeOperationInput(in.key, base, operands, in.logger),
                &result);
          }
#if KVRAID_ROCKSDB_SINCE(7, 10)
          out->op_failure_scope = result.op_failure_scope;
#endif
          if (merged && chosen.data() != nullptr)
            out->new_value = chosen.ToString();
          // From 7.9 a base that is not encoded may be an entity's default
          // column, and the result would go back into the entity.
          const bool is_plain = !KVRAID_ROCKSDB_SINCE(7, 9) ||
                                in.existing_value == nullptr ||
                                IsEncoded(in.existing_value->ToStringView());
          if (!merged || !is_plain ||
              !merged_.Separate(in.key, &out->new_value))
            Escape(&out->new_value);
          return merged;
        });
  }

#if KVRAID_ROCKSDB_SINCE(8, 7)
  bool FullMergeV3(const MergeOperationInputV3& in,
                   MergeOperationOutputV3* out) const override {
    if (merge_mode == Mode::kPlain) {
      const MergeScope own_reads(Mode::kStored);
      return user_->FullMergeV3(in, out);
    }
    auto& result = out->new_value;
    return MergeStored(
        std::get_if<Slice>(&in.existing_value), in.logger,
        &result.emplace<std::string>(), [&](const Slice* base) {
          const std::vector<Slice> operands = Unescaped(in.operand_list);
          MergeOperationInputV3::ExistingValue existing = in.existing_value;
          if (base != nullptr) existing = *base;
          if (const MergedValues::Aside aside; !user_->FullMergeV3(
                  MergeOperationInputV3(in.key, std::move(existing), operands,
                                        in.logger),
                  out))
            return false;
          if (const auto* columns = std::get_if<NewColumns>(&result))
            return !ReadsAsEncoded(*columns);
          if (const auto* chosen = std::get_if<Slice>(&result))
            result = chosen->ToString();
          auto& value = std::get<std::string>(result);
          if (!merged_.Separate(in.key, &value)) Escape(&value);
          return true;
        });
  }
#endif

  bool PartialMerge(const Slice& key, const Slice& left, const Slice& right,
                    std::string* merged,
                    rocksdb::Logger* logger) const override {
    return PartialMergeMulti(key, {left, right}, merged, logger);
  }

  bool PartialMergeMulti(const Slice& key, const std::deque<Slice>& operands,
                         std::string* merged,
                         rocksdb::Logger* logger) const override {
    if (!user_->PartialMergeMulti(key, Unescaped(operands), merged, logger)) {
      return false;
    }
    Escape(merged);
    return true;
  }

  bool AllowSingleOperand() const override {
    return user_->AllowSingleOperand();
  }

  bool ShouldMerge(const std::vector<Slice>& operands) const override {
    return merge_mode != Mode::kProbe &&
           user_->ShouldMerge(Unescaped(operands));
  }

 private:
  // Calls `merge` with the value that `stored_base` stands for, or null if that
  // is. Where there is nothing to merge, it sets `unmerged` instead.
  template <typename Merge>
  bool MergeStored(const Slice* stored_base, rocksdb::Logger* logger,
                   std::string* unmerged, const Merge& merge) const {
    const std::string_view stored =
        stored_base != nullptr ? stored_base->ToStringView() : "";
    if (merge_mode == Mode::kProbe) {
      *unmerged = ProbeOver(stored);
      return true;
    }
    rocksdb::PinnableSlice base;
    if (const Status status = values_.Resolve(stored, &base); !status.ok()) {
      // A compaction may meet a location that is superseded elsewhere in the
      // tree. Nobody will read the result, and one who did would get an error.
      *unmerged = stored;
      if (IsMissingValue(status)) return true;
      rocksdb::Error(logger, "[kvraid] cannot merge: %s",
                     status.ToString().c_str());
      NoteFailedMerge(status);
      return false;
    }
    if (merge(stored_base != nullptr ? &base : nullptr)) return true;
    NoteFailedMerge(Status::OK());
    return false;
  }

  const std::shared_ptr<MergeOperator> user_;
  Values& values_;
  MergedValues& merged_;
};

// For one compaction.
class WrappedFilter : public CompactionFilter {
 public:
  WrappedFilter(std::shared_ptr<const CompactionFilter> user,
                const rocksdb::Comparator& comparator, Values& values,
                std::atomic<uint64_t>& changes)
      : user_(std::move(user)),
        comparator_(comparator),
        values_(values),
        changes_(changes) {}

  const char* Name() const override { return user_->Name(); }
  bool IgnoreSnapshots() const override { return user_->IgnoreSnapshots(); }

  // RocksDB calls only the newest form, whose default calls the older ones.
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
  using Question = std::function<Decision(const Slice* value)>;

  // `stored` is null for an entity, and so is the value that `ask` gets.
  Decision Decide(const Slice& key, const Slice* stored, std::string* new_value,
                  const NewColumns* new_columns, const Question& ask) const {
    const MergedValues::Aside aside;
    const Decision decision = Ask(key, stored, ask);
    if (new_columns != nullptr && ReadsAsEncoded(*new_columns))
      return Decision::kKeep;
    if (decision == Decision::kChangeValue) Escape(new_value);
    if (decision != Decision::kKeep) ++changes_;
    return decision;
  }

  // The two ways to drop a key without a tombstone become kRemove: they would
  // uncover older locations, whose groups may have gone.
  Decision Ask(const Slice& key, const Slice* stored,
               const Question& ask) const {
    if (!skip_until_.empty() && comparator_.Compare(key, skip_until_) < 0) {
      return Decision::kRemove;
    }
    skip_until_.clear();
    rocksdb::PinnableSlice value;
    if (stored != nullptr &&
        !values_.Resolve(stored->ToStringView(), &value).ok())
      return Decision::kKeep;
    switch (const Decision decision =
                ask(stored != nullptr ? &value : nullptr)) {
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
  const rocksdb::Comparator& comparator_;
  Values& values_;
  std::atomic<uint64_t>& changes_;
  mutable std::string skip_until_;
};

// Stands for the application's filter, or failing that its factory.
class WrappedFilterFactory : public StandIn<CompactionFilterFactory> {
 public:
  WrappedFilterFactory(const rocksdb::ColumnFamilyOptions& options,
                       Values& values, std::atomic<uint64_t>& changes)
      : StandIn(
            options.compaction_filter != nullptr
                ? static_cast<const Customizable&>(*options.compaction_filter)
                : *options.compaction_filter_factory),
        filter_(options.compaction_filter),
        factory_(options.compaction_filter_factory),
        comparator_(*options.comparator),
        values_(values),
        changes_(changes) {}

  // This may destroy it.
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
    return std::make_unique<WrappedFilter>(std::move(user), comparator_,
                                           values_, changes_);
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
  std::atomic<uint64_t>& changes_;
};

// For one table.
class WrappedCollector : public rocksdb::TablePropertiesCollector {
 public:
  WrappedCollector(TablePropertiesCollector* user, Values& values)
      : user_(user), values_(values) {}

  const char* Name() const override { return user_->Name(); }

  Status AddUserKey(const Slice& key, const Slice& stored,
                    rocksdb::EntryType type, rocksdb::SequenceNumber sequence,
                    uint64_t file_size) override {
    const MergedValues::Aside aside;
    const bool has_value =
        type == rocksdb::kEntryPut || type == rocksdb::kEntryMerge;
    if (!has_value || !IsEncoded(stored.ToStringView()))
      return user_->AddUserKey(key, stored, type, sequence, file_size);
    // An entry that is superseded elsewhere in the tree may have lost its
    // value.
    rocksdb::PinnableSlice value;
    return values_.Resolve(stored.ToStringView(), &value).ok()
               ? user_->AddUserKey(key, value, type, sequence, file_size)
               : user_->AddUserKey(key, {}, rocksdb::kEntryOther, sequence,
                                   file_size);
  }

  void BlockAdd(uint64_t raw, uint64_t fast, uint64_t slow) override {
    user_->BlockAdd(raw, fast, slow);
  }
  Status Finish(rocksdb::UserCollectedProperties* properties) override {
    return user_->Finish(properties);
  }
  rocksdb::UserCollectedProperties GetReadableProperties() const override {
    return user_->GetReadableProperties();
  }
  bool NeedCompact() const override { return user_->NeedCompact(); }

 private:
  const std::unique_ptr<TablePropertiesCollector> user_;
  Values& values_;
};

class WrappedCollectorFactory
    : public StandIn<rocksdb::TablePropertiesCollectorFactory> {
 public:
  WrappedCollectorFactory(std::shared_ptr<TablePropertiesCollectorFactory> user,
                          Values& values)
      : StandIn(*user), user_(std::move(user)), values_(values) {}

  std::shared_ptr<TablePropertiesCollectorFactory> user() const {
    return user_;
  }

  std::string ToString() const override { return user_->ToString(); }
  rocksdb::TablePropertiesCollector* CreateTablePropertiesCollector(
      Context context) override {
    rocksdb::TablePropertiesCollector* collector =
        user_->CreateTablePropertiesCollector(context);
    return collector != nullptr ? new WrappedCollector(collector, values_)
                                : nullptr;
  }

 private:
  const std::shared_ptr<TablePropertiesCollectorFactory> user_;
  Values& values_;
};

// RocksDB's own collectors look at no plain value, so none is read for them.
bool IgnoresValues(std::string_view collector) {
  return collector == "CompactOnDeletionCollector" ||
         collector == "CompactForTieringCollector";
}

// Null unless `object` itself is one. RocksDB may be built without RTTI.
template <typename Wrapped, typename Base>
const Wrapped* Find(const Base* object) {
  return object != nullptr && object->IsInstanceOf(Wrapped::kClassName())
             ? static_cast<const Wrapped*>(object)
             : nullptr;
}

}  // namespace

void WrapCallbacks(Values& values, MergedValues& merged,
                   std::atomic<uint64_t>& changes,
                   rocksdb::ColumnFamilyOptions* options) {
  UnwrapCallbacks(options);
  for (auto& factory : options->table_properties_collector_factories) {
    if (!IgnoresValues(factory->Name()))
      factory = std::make_shared<WrappedCollectorFactory>(factory, values);
  }
  if (options->merge_operator) {
    options->merge_operator =
        std::make_shared<WrappedMerge>(options->merge_operator, values, merged);
  }
  if (options->compaction_filter != nullptr ||
      options->compaction_filter_factory) {
    options->compaction_filter_factory =
        std::make_shared<WrappedFilterFactory>(*options, values, changes);
    options->compaction_filter = nullptr;
  }
}

void UnwrapCallbacks(rocksdb::ColumnFamilyOptions* options) {
  for (auto& factory : options->table_properties_collector_factories) {
    if (const auto* wrapped = Find<WrappedCollectorFactory>(factory.get()))
      factory = wrapped->user();
  }
  if (const auto* merge = Find<WrappedMerge>(options->merge_operator.get()))
    options->merge_operator = merge->user();
  if (const auto* factory =
          Find<WrappedFilterFactory>(options->compaction_filter_factory.get()))
    factory->Restore(options);
}

Status ExplainFailedMerge(Status status) {
  if (!status.IsCorruption() || merge_failure.reason[0] == '\0' ||
      !IsFailedMerge(status))
    return status;
  return merge_failure.is_corruption ? Status::Corruption(merge_failure.reason)
                                     : Status::IOError(merge_failure.reason);
}

MergeScope::MergeScope(Mode mode)
    : previous_(std::exchange(merge_mode, mode)) {}

MergeScope::~MergeScope() { merge_mode = previous_; }

}  // namespace kvraid
