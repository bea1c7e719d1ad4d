#include "mapping/callbacks/merge_operator.h"

#include <rocksdb/env.h>
#include <rocksdb/merge_operator.h>
#include <rocksdb/options.h>

#include <utility>

#include "mapping/callbacks/stand_in.h"
#include "mapping/rocksdb_version.h"

namespace kvraid {
namespace {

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

}  // namespace

void WrapMergeOperator(Values& values, MergedValues& merged,
                       rocksdb::ColumnFamilyOptions* options) {
  if (!options->merge_operator) return;
  options->merge_operator =
      std::make_shared<WrappedMerge>(options->merge_operator, values, merged);
}

void UnwrapMergeOperator(rocksdb::ColumnFamilyOptions* options) {
  if (const auto* merge =
          FindStandIn<WrappedMerge>(options->merge_operator.get()))
    options->merge_operator = merge->user();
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
