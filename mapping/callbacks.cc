#include "mapping/callbacks.h"

#include <rocksdb/compaction_filter.h>
#include <rocksdb/comparator.h>
#include <rocksdb/env.h>
#include <rocksdb/merge_operator.h>
#include <rocksdb/options.h>

#include <algorithm>
#include <optional>
#include <utility>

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

// Stands in for `inner` in the OPTIONS file.
template <typename Base>
class StandIn : public Base {
 public:
  explicit StandIn(const rocksdb::Customizable& inner) : inner_(inner) {}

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
  WrappedMerge(std::shared_ptr<MergeOperator> user, Values& values)
      : StandIn(*user), user_(std::move(user)), values_(values) {}

  const std::shared_ptr<MergeOperator>& user() const { return user_; }

  bool FullMergeV2(const MergeOperationInput& in,
                   MergeOperationOutput* out) const override {
    if (merge_mode == Mode::kPlain) {
      const MergeScope own_reads(Mode::kStored);
      return user_->FullMergeV2(in, out);
    }
    const std::string_view stored_base =
        in.existing_value != nullptr ? in.existing_value->ToStringView() : "";

    if (merge_mode == Mode::kProbe) {
      out->new_value = ProbeOver(stored_base);
      return true;
    }
    rocksdb::PinnableSlice base;
    if (const Status status = values_.Resolve(stored_base, &base);
        !status.ok()) {
      // A compaction may meet a location that is superseded elsewhere in the
      // tree. Nobody will read the result, and one who did would get an error.
      out->new_value = stored_base;
      if (IsMissingValue(status)) return true;
      rocksdb::Error(in.logger, "[kvraid] cannot merge: %s",
                     status.ToString().c_str());
      NoteFailedMerge(status);
      return false;
    }
    const std::vector<Slice> operands = Unescaped(in.operand_list);
    Slice chosen(nullptr, 0);
    MergeOperationOutput result(out->new_value, chosen);
    if (!user_->FullMergeV2(
            MergeOperationInput(in.key,
                                in.existing_value != nullptr ? &base : nullptr,
                                operands, in.logger),
            &result)) {
      NoteFailedMerge(Status::OK());
      return false;
    }
    if (chosen.data() != nullptr) out->new_value = chosen.ToString();
    Escape(&out->new_value);
    return true;
  }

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
  const std::shared_ptr<MergeOperator> user_;
  Values& values_;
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

  Decision FilterV2(int level, const Slice& key, ValueType type,
                    const Slice& stored, std::string* new_value,
                    std::string* /*skip_until*/) const override {
    const Decision decision = Decide(level, key, type, stored, new_value);
    if (decision != Decision::kKeep) ++changes_;
    return decision;
  }

 private:
  // The two ways to drop a key without a tombstone become kRemove: they would
  // uncover older locations, whose groups may have gone.
  Decision Decide(int level, const Slice& key, ValueType type,
                  const Slice& stored, std::string* new_value) const {
    if (!skip_until_.empty() && comparator_.Compare(key, skip_until_) < 0) {
      return Decision::kRemove;
    }
    skip_until_.clear();
    rocksdb::PinnableSlice value;
    if (!values_.Resolve(stored.ToStringView(), &value).ok())
      return Decision::kKeep;
    switch (const Decision decision = user_->FilterV2(
                level, key, type, value, new_value, &skip_until_)) {
      case Decision::kRemoveAndSkipUntil:
        return comparator_.Compare(key, skip_until_) < 0 ? Decision::kRemove
                                                         : Decision::kKeep;
      case Decision::kPurge:
        skip_until_.clear();
        return Decision::kRemove;
      case Decision::kChangeValue:
        Escape(new_value);
        [[fallthrough]];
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

  void Restore(rocksdb::ColumnFamilyOptions* options) const {
    options->compaction_filter = filter_;
    options->compaction_filter_factory = factory_;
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

}  // namespace

void WrapCallbacks(Values& values, std::atomic<uint64_t>& changes,
                   rocksdb::ColumnFamilyOptions* options) {
  UnwrapCallbacks(options);
  if (options->merge_operator) {
    options->merge_operator =
        std::make_shared<WrappedMerge>(options->merge_operator, values);
  }
  if (options->compaction_filter != nullptr ||
      options->compaction_filter_factory) {
    options->compaction_filter_factory =
        std::make_shared<WrappedFilterFactory>(*options, values, changes);
    options->compaction_filter = nullptr;
  }
}

void UnwrapCallbacks(rocksdb::ColumnFamilyOptions* options) {
  if (const auto merge =
          std::dynamic_pointer_cast<WrappedMerge>(options->merge_operator)) {
    options->merge_operator = merge->user();
  }
  if (const auto factory = std::dynamic_pointer_cast<WrappedFilterFactory>(
          options->compaction_filter_factory)) {
    factory->Restore(options);
  }
}

Status ExplainFailedMerge(Status status) {
  if (!status.IsCorruption() || merge_failure.reason[0] == '\0' ||
      MessageOf(status).find("Could not perform merge") == std::string::npos) {
    return status;
  }
  return merge_failure.is_corruption ? Status::Corruption(merge_failure.reason)
                                     : Status::IOError(merge_failure.reason);
}

MergeScope::MergeScope(Mode mode)
    : previous_(std::exchange(merge_mode, mode)) {}

MergeScope::~MergeScope() { merge_mode = previous_; }

}  // namespace kvraid
