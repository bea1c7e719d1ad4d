#include "mapping/callbacks/merge_operator.h"

#include <rocksdb/env.h>
#include <rocksdb/merge_operator.h>
#include <rocksdb/options.h>

#include <utility>

#include "mapping/callbacks/callback_wrapper.h"
#include "mapping/compat/rocksdb_version.h"
#include "mapping/compat/silent_logger.h"
#include "mapping/encoding/merge_scope.h"

namespace kvraid {
namespace {

using rocksdb::MergeOperator;

using Mode = MergeScope::Mode;

// Why this thread's last failed merge could not get its base value. `reason` is
// empty if the operator itself failed. It has no destructor, so that it can be
// used during exit().
struct MergeFailure {
  bool is_corruption;
  char reason[1024];
};
thread_local MergeFailure merge_failure;

void RememberFailedMerge(const Status& cause) {
  merge_failure = {cause.IsCorruption(), {}};
  if (!cause.ok())
    MessageOf(cause).copy(merge_failure.reason,
                          sizeof merge_failure.reason - 1);
}

// Refuses an unmerged value unless `user`, which may be null, is the operator
// that its operands were meant for. To the application the operands seemed to
// have been merged, so it may have changed its operator since.
Status CheckOperator(const StoredValue& stored, const MergeOperator* user) {
  const std::string_view name = user != nullptr ? user->Name() : "";
  if (stored.kind != StoredValue::Kind::kUnmerged ||
      (user != nullptr &&
       (name == stored.merged_by || name == kOperandCatcherName)))
    return Status::OK();
  return Status::InvalidArgument(
      "the value needs the merge_operator " + std::string(stored.merged_by),
      "the array had no room for the result of its last merge");
}

// Returns the application's operands, given the stored ones. Operands are
// always stored inline.
template <typename Slices>
Slices Unescaped(Slices operands) {
  for (Slice& operand : operands) {
    operand = StoredValue::Decode(operand.ToStringView()).value;
  }
  return operands;
}

class WrappedMerge : public CallbackWrapper<MergeOperator> {
 public:
  WrappedMerge(std::shared_ptr<MergeOperator> user, Values& values,
               MergedValues& merged)
      : CallbackWrapper(*user),
        user_(std::move(user)),
        values_(values),
        merged_(merged) {}

  std::shared_ptr<MergeOperator> user() const { return user_; }

  bool FullMergeV2(const MergeOperationInput& in,
                   MergeOperationOutput* out) const override {
    if (MergeScope::Current() == Mode::kPlain) {
      const MergeScope own_reads(Mode::kStored);
      return user_->FullMergeV2(in, out);
    }
    return MergeStored(
        in, in.existing_value, &out->new_value,
        [&](const Slice* base, const std::vector<Slice>& operands,
            const Unmerged& unmerged) {
          Slice chosen(nullptr, 0);
          MergeOperationOutput result(out->new_value, chosen);
          bool merged = false;
          {
            const MergedValues::OutsideJobScope outside_job;
            merged = user_->FullMergeV2(
                MergeOperationInput(in.key, base, operands, in.logger),
                &result);
          }
#if KVRAID_ROCKSDB_SINCE(7, 10)
          out->op_failure_scope = result.op_failure_scope;
#endif
          if (merged && chosen.data() != nullptr)
            out->new_value = chosen.ToString();
          // From RocksDB 7.9, a base that is not encoded may be an entity's
          // default column. The result would go back into the entity, so it
          // must not become a location.
          const bool is_plain = !KVRAID_ROCKSDB_SINCE(7, 9) ||
                                in.existing_value == nullptr ||
                                IsEncoded(in.existing_value->ToStringView());
          if (!merged || !is_plain ||
              !merged_.Separate(in.key, &out->new_value, unmerged))
            Escape(&out->new_value);
          return merged;
        });
  }

#if KVRAID_ROCKSDB_SINCE(8, 7)
  bool FullMergeV3(const MergeOperationInputV3& in,
                   MergeOperationOutputV3* out) const override {
    if (MergeScope::Current() == Mode::kPlain) {
      const MergeScope own_reads(Mode::kStored);
      return user_->FullMergeV3(in, out);
    }
    auto& result = out->new_value;
    return MergeStored(
        in, std::get_if<Slice>(&in.existing_value),
        &result.emplace<std::string>(),
        [&](const Slice* base, const std::vector<Slice>& operands,
            const Unmerged& unmerged) {
          MergeOperationInputV3::ExistingValue existing = in.existing_value;
          if (base != nullptr) existing = *base;
          if (const MergedValues::OutsideJobScope outside_job;
              !user_->FullMergeV3(
                  MergeOperationInputV3(in.key, std::move(existing), operands,
                                        in.logger),
                  out))
            return false;
          if (const auto* columns = std::get_if<NewColumns>(&result))
            return !ReadsAsEncoded(*columns);
          if (const auto* chosen = std::get_if<Slice>(&result))
            result = chosen->ToString();
          auto& value = std::get<std::string>(result);
          if (!merged_.Separate(in.key, &value, unmerged)) Escape(&value);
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
    return MergeScope::Current() != Mode::kProbe &&
           user_->ShouldMerge(Unescaped(operands));
  }

 private:
  // Makes the stored value to use if the result finds no room. See
  // MergedValues::Separate().
  using Unmerged = std::function<std::string()>;

  // Calls `merge` with the value that `stored_base` stands for (null if that is
  // null), all of the operands, and an Unmerged. In a probe, or if the base has
  // been collected, it sets `result` instead. Returns false if the merge fails.
  template <typename Input, typename Merge>
  bool MergeStored(const Input& in, const Slice* stored_base,
                   std::string* result, const Merge& merge) const {
    const std::string_view bytes =
        stored_base != nullptr ? stored_base->ToStringView() : "";
    if (MergeScope::Current() == Mode::kProbe) {
      *result = ProbeOver(bytes);
      return true;
    }
    const StoredValue stored = StoredValue::Decode(bytes);
    rocksdb::PinnableSlice base;
    Status status = stored.has_location()
                        ? values_.ResolveBase(stored.location, &base)
                        : values_.Resolve({}, bytes, &base);
    if (status.ok()) status = CheckOperator(stored, user_.get());
    if (!status.ok()) {
      // A compaction may meet a location that is superseded elsewhere in the
      // tree, and whose record has been collected. Yield that location: nobody
      // will read the result, and anyone who did would get an error.
      *result = bytes;
      if (IsMissingValue(status)) return true;
      rocksdb::Error(in.logger, "[kvraid] cannot merge: %s",
                     status.ToString().c_str());
      RememberFailedMerge(status);
      return false;
    }
    std::vector<Slice> operands = Unescaped(in.operand_list);
    const std::vector<Slice> earlier = stored.Operands();
    operands.insert(operands.begin(), earlier.begin(), earlier.end());
    Unmerged unmerged;
    if (stored.has_location())
      unmerged = [&] {
        return StoredValue::EncodeUnmerged(stored.location, user_->Name(),
                                           operands);
      };
    if (merge(stored_base != nullptr ? &base : nullptr, operands, unmerged))
      return true;
    RememberFailedMerge(Status::OK());
    return false;
  }

  const std::shared_ptr<MergeOperator> user_;
  Values& values_;
  MergedValues& merged_;
};

}  // namespace

void WrapMergeOperator(Values& values, MergedValues& merged,
                       rocksdb::ColumnFamilyOptions* options) {
  if (!options->merge_operator) return;
  options->merge_operator =
      std::make_shared<WrappedMerge>(options->merge_operator, values, merged);
}

void UnwrapMergeOperator(rocksdb::ColumnFamilyOptions* options) {
  if (const auto* merge =
          FindCallbackWrapper<WrappedMerge>(options->merge_operator.get()))
    options->merge_operator = merge->user();
}

Status MergeInto(const MergeOperator* wrapped, const Slice& key,
                 const StoredValue& unmerged, std::string* value) {
  const auto* found = FindCallbackWrapper<WrappedMerge>(wrapped);
  const std::shared_ptr<MergeOperator> user =
      found != nullptr ? found->user() : nullptr;
  KVRAID_RETURN_IF_ERROR(CheckOperator(unmerged, user.get()));
  const std::vector<Slice> operands = unmerged.Operands();
  const MergeScope own_reads(Mode::kStored);
  SilentLogger logger;
  const std::string base = std::exchange(*value, {});
  const Slice existing = base;
#if KVRAID_ROCKSDB_SINCE(8, 7)
  MergeOperator::MergeOperationOutputV3 out;
  if (user->FullMergeV3(MergeOperator::MergeOperationInputV3(key, existing,
                                                             operands, &logger),
                        &out) &&
      !std::holds_alternative<NewColumns>(out.new_value)) {
    const auto* chosen = std::get_if<Slice>(&out.new_value);
    *value = chosen != nullptr
                 ? chosen->ToString()
                 : std::move(std::get<std::string>(out.new_value));
    return Status::OK();
  }
#else
  Slice chosen(nullptr, 0);
  MergeOperator::MergeOperationOutput out(*value, chosen);
  if (user->FullMergeV2(
          MergeOperator::MergeOperationInput(key, &existing, operands, &logger),
          &out)) {
    if (chosen.data() != nullptr) *value = chosen.ToString();
    return Status::OK();
  }
#endif
  return Status::Corruption("Error: Could not perform merge.");
}

Status ExplainFailedMerge(Status status) {
  if (!status.IsCorruption() || merge_failure.reason[0] == '\0' ||
      !IsFailedMerge(status))
    return status;
  return merge_failure.is_corruption ? Status::Corruption(merge_failure.reason)
                                     : Status::IOError(merge_failure.reason);
}

}  // namespace kvraid
