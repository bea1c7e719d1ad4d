#include "mapping/writer.h"

#include <rocksdb/db.h>

#include <algorithm>

namespace kvraid {
namespace {

constexpr int64_t kMaxTreeAllowance = 64 << 10;

Status ArrayIsFull() {
  return Status::NoSpace("the array is full", "delete data to make room");
}

}  // namespace

Writer::Writer(Tree& tree, Values& values, Mover& mover)
    : tree_(tree),
      values_(values),
      mover_(mover),
      mount_(values.place().mount.get()),
      synced_writes_([this](std::span<const Edit> edits) {
        rocksdb::WriteOptions synced;
        synced.sync = true;
        return WriteTree(synced, edits, nullptr);
      }) {}

double Writer::SeparatedRatio() const {
  return static_cast<double>(separated_bytes_) /
         static_cast<double>(std::max<uint64_t>(1, tree_bytes_));
}

Status Writer::Write(const rocksdb::WriteOptions& options,
                     std::span<Edit> edits, rocksdb::WriteBatch* original) {
  if (mount_ != nullptr)
    KVRAID_RETURN_IF_ERROR(Admit(edits, !options.no_slowdown));
  for (;;) {
    bool out_of_room = false;
    const Status status = TryWrite(options, edits, original, &out_of_room);
    if (!out_of_room) return status;
    if (options.no_slowdown) return Status::Incomplete("Write stall");
    // Enough for the values, and for a group of each size to be opened.
    Array& array = mount_->array();
    uint64_t bytes = array.ledger().budget().AsData(
        2 * std::max(array.ledger().budget().SplitChunk(),
                     array.ledger().budget().PackedChunk(
                         array.options().size_classes.back())));
    for (const Edit& edit : edits)
      bytes += (edit.key.size() + edit.value.size()) / 16 * 17;
    if (!mount_->collector().AwaitRoom(Claimant::kNewValues, bytes))
      return status;
  }
}

Status Writer::Admit(std::span<const Edit> edits, bool may_wait) {
  constexpr uint64_t kEntryOverhead = 32;
  uint64_t bytes = 0;
  int64_t tree_bytes = 0;
  bool adds_data = false;
  for (const Edit& edit : edits) {
    const bool separated =
        edit.kind == Edit::Kind::kPut && values_.ShouldSeparate(edit.value);
    bytes += edit.key.size() + edit.value.size();
    tree_bytes +=
        kEntryOverhead + edit.key.size() + (separated ? 0 : edit.value.size());
    adds_data |= edit.adds_data();
    if (!edit.adds_data()) mover_.NoteDeletes();
  }
  Collector& collector = mount_->collector();
  if (may_wait && adds_data) collector.Throttle(bytes);
  if ((tree_allowance_ -= tree_bytes) >= 0) return Status::OK();

  // The tree must never be the one to run out of space: it would stop.
  tree_allowance_ = 0;
  Array& array = mount_->array();
  const Claimant claimant =
      adds_data ? Claimant::kNewValues : Claimant::kCompaction;
  if (array.Room(claimant) < tree_bytes) {
    if (!may_wait) return Status::Incomplete("Write stall");
    if (!collector.AwaitRoom(claimant, tree_bytes)) return ArrayIsFull();
  }
  tree_allowance_ = std::min(kMaxTreeAllowance,
                             array.Room(Claimant::kNewValues) - tree_bytes);
  return Status::OK();
}

Status Writer::TryWrite(const rocksdb::WriteOptions& options,
                        std::span<Edit> edits, rocksdb::WriteBatch* original,
                        bool* out_of_room) {
  // Synced writers must meet, to share a commit.
  std::optional<Turnstile::Pass> pass;
  if (!options.sync && !options.no_slowdown) pass.emplace(turnstile_);
  // A census waits for this, and so never meets a value without its location.
  const Readers::Visit visit(values_.readers());
  if (Status status = Separate(edits); !status.ok()) {
    *out_of_room = status.IsNoSpace() && mount_->array().Failure().ok();
    return status;
  }
  KVRAID_RETURN_IF_ERROR(CanJoin(options, edits, original)
                             ? synced_writes_.Write(edits)
                             : WriteTree(options, edits, original));
  for (const Edit& edit : edits) {
    if (!edit.location) continue;
    values_.cache().Renew({edit.family, edit.key}, *edit.location, edit.value);
  }
  return Status::OK();
}

Status Writer::Separate(std::span<Edit> edits) {
  std::shared_ptr<const Family> family;
  uint64_t separated = 0;
  for (Edit& edit : edits) {
    if (edit.kind != Edit::Kind::kPut || !values_.ShouldSeparate(edit.value))
      continue;
    if (!family || family->id != edit.family)
      family = tree_.families().Find(edit.family);
    if (!family) continue;  // The tree will refuse it, or ignore it.
    Status status = values_.Store(
        {.column_family = edit.family, .key = edit.key, .value = edit.value},
        family->compress, Claimant::kNewValues, &edit.location.emplace());
    if (!status.ok()) {
      if (separated > 0) ++tree_.changes();  // What it stored is garbage.
      return status;
    }
    separated += edit.location->size;
  }
  separated_bytes_ += separated;
  return Status::OK();
}

bool Writer::CanJoin(const rocksdb::WriteOptions& options,
                     std::span<const Edit> edits,
                     const rocksdb::WriteBatch* original) {
  constexpr size_t kMostEdits = 64;
  if (!options.sync || options.disableWAL || options.no_slowdown ||
      options.low_pri || options.ignore_missing_column_families ||
      options.rate_limiter_priority != rocksdb::Env::IO_TOTAL ||
      options.protection_bytes_per_key != 0 || edits.size() > kMostEdits ||
      (original != nullptr &&
       !original->GetWalTerminationPoint().is_cleared())) {
    return false;
  }
  // The tree refuses none of these, so one cannot fail the others.
  return std::ranges::all_of(edits, [this](const Edit& edit) {
    return (edit.kind == Edit::Kind::kPut ||
            edit.kind == Edit::Kind::kDelete) &&
           tree_.families().Find(edit.family);
  });
}

Status Writer::WriteTree(const rocksdb::WriteOptions& options,
                         std::span<const Edit> edits,
                         rocksdb::WriteBatch* original) {
  rocksdb::WriteBatch encoded;
  rocksdb::WriteBatch* batch = original;
  if (original == nullptr || std::ranges::any_of(edits, NeedsEncoding)) {
    EncodeBatch(edits, original, batch = &encoded);
  }
  tree_bytes_ += batch->GetDataSize();
  return tree_.Write(options, edits, batch);
}

}  // namespace kvraid
