#include "mapping/write/admission.h"

#include <rocksdb/db.h>

#include <algorithm>

namespace kvraid {
namespace {

using Properties = rocksdb::DB::Properties;

constexpr int64_t kAllowance = 16 << 10;
// The bytes that a table takes on the array beside its entries.
constexpr uint64_t kBytesPerTable = 16 << 10;

}  // namespace

void Admission::Start() {
  Recount();
  const Array& array = mount_->array();
  if (array.Room(SpacePriority::kNewValues) < 0)
    grace_ = std::min<int64_t>(array.Room(SpacePriority::kBookkeeping) / 4,
                               array.DataCapacity() / 256);
}

void Admission::Recount() {
  if (values_.packer() == nullptr) return;
  // The memtables' size bounds that of their flush, since entries are larger
  // there than in a table. Even an empty memtable reports a few KiB.
  uint64_t memtables = 0;
  tree_.db().GetAggregatedIntProperty(Properties::kCurSizeAllMemTables,
                                      &memtables);
  uint64_t entries = 0;
  for (const auto& family : tree_.families().All()) {
    for (const std::string& name : {Properties::kNumEntriesActiveMemTable,
                                    Properties::kNumEntriesImmMemTables}) {
      if (uint64_t some = 0;
          family->merges &&
          tree_.db().GetIntProperty(family->handle.get(), name, &some))
        entries += some;
    }
  }
  uint64_t merged = 0;
  {
    MutexLock lock(mutex_);
    merging_.operands = std::min(merging_.operands, entries);
    merging_.separated =
        std::min(merging_.separated, entries * merging_.largest);
    if (entries == 0) merging_.largest = 0;
    merged = merging_.bytes();
  }
  tree_.set_flush_grows(merged > 0);
  Promise(memtables + merged + tree_.prepared().TreeBytes() + kAllowance +
          tree_.families().All().size() * kBytesPerTable);
}

uint64_t Admission::CountMerging(const Edit& edit) {
  if (!tree_.families().any_merges()) return 0;
  const std::shared_ptr<const Family> family =
      tree_.families().Find(edit.family);
  if (!family || !family->merges) return 0;
  MutexLock lock(mutex_);
  const uint64_t before = merging_.bytes();
  if (edit.kind == Edit::Kind::kMerge) {
    ++merging_.operands;
  } else {
    merging_.separated += edit.value.size();
    merging_.largest = std::max(merging_.largest, edit.value.size());
  }
  if (merging_.bytes() > 0) tree_.set_flush_grows(true);
  return merging_.bytes() - before;
}

void Admission::Promise(uint64_t bytes) {
  if (const uint64_t before = promised_.exchange(bytes); before != bytes)
    mount_->array().op_log().Promise(static_cast<int64_t>(bytes - before));
}

Status Admission::Admit(std::span<const Edit> edits, bool may_wait,
                        GroupPin* pin) {
  if (mount_ == nullptr) return Status::OK();
  uint64_t bytes = 0;
  int64_t tree_bytes = 0;
  int64_t merged = 0;
  bool adds_data = false;
  for (const Edit& edit : edits) {
    bytes += edit.key.size() + edit.value.size();
    tree_bytes += MaxBytesInTree(edit, edit.separates);
    if (edit.separates || edit.kind == Edit::Kind::kMerge)
      merged += CountMerging(edit);
    adds_data |= edit.adds_data();
  }
  if (may_wait && adds_data) mount_->collector().Throttle(bytes);
  if ((allowance_ -= tree_bytes + merged) >= 0) return Status::OK();

  allowance_ = 0;
  Array& array = mount_->array();
  // The edits are written twice: to the WAL, and by a flush.
  const int64_t wanted = 2 * tree_bytes + merged;
  if (adds_data || array.Room(SpacePriority::kCompaction) >= wanted ||
      (grace_ -= wanted) < 0)
    KVRAID_RETURN_IF_ERROR(FindRoom(
        adds_data ? SpacePriority::kNewValues : SpacePriority::kCompaction,
        wanted, may_wait));
  const int64_t allowance =
      array.Room(SpacePriority::kNewValues) >= wanted + 2 * kAllowance
          ? kAllowance
          : 0;
  allowance_ = allowance;
  promised_ += tree_bytes + merged + allowance;
  OpLog& op_log = array.op_log();
  // The room for the WAL record is promised too, but only until `pin` is
  // released.
  op_log.Promise(wanted + allowance);
  *pin = {&op_log,
          [tree_bytes](OpLog* promising) { promising->Promise(-tree_bytes); }};
  return Status::OK();
}

void Admission::Charge(std::span<const Edit> edits) {
  if (mount_ == nullptr) return;
  uint64_t bytes = 0;
  for (const Edit& edit : edits) {
    bytes += MaxBytesInTree(edit, edit.location.has_value());
    if (edit.location || edit.kind == Edit::Kind::kMerge)
      bytes += CountMerging(edit);
  }
  promised_ += bytes;
  mount_->array().op_log().Promise(static_cast<int64_t>(bytes));
}

Status Admission::AwaitRoomForValues(std::span<const Edit> edits, bool may_wait,
                                     int attempts) {
  Array& array = mount_->array();
  const SpaceBudget& budget = array.op_log().budget();
  uint64_t bytes = 0;
  for (const Edit& edit : edits) bytes += edit.key.size() + edit.value.size();
  // How much padding the values will need is only found out by trying, so allow
  // for more at each attempt.
  bytes += bytes / 16 + bytes / 4 * (attempts - 1);
  // A group may also have to be widened. That usually costs at most half of
  // what an open group does, so the first attempt asks for only that.
  bytes += budget.AsData(
      SpaceBudget::kCostOfOpenGroup / (attempts == 1 ? 2 : 1) *
      std::max(budget.SplitChunk(),
               budget.PackedChunk(array.options().size_classes.back())));
  return FindRoom(SpacePriority::kNewValues, bytes, may_wait);
}

Status Admission::FindRoom(SpacePriority priority, uint64_t bytes,
                           bool may_wait) {
  Collector& collector = mount_->collector();
  return may_wait ? collector.AwaitRoom(priority, bytes, /*may_compact=*/true)
                  : collector.RequestRoom(priority, bytes);
}

}  // namespace kvraid
