#include "mapping/write/writer.h"

#include <rocksdb/db.h>

#include <algorithm>

#include "mapping/tree/table_sizes.h"

namespace kvraid {

Writer::Writer(Tree& tree, Values& values, Admission& admission,
               SpaceQuota& quota, const Liveness* liveness,
               const Counters& counters, bool read_only)
    : tree_(tree),
      values_(values),
      admission_(admission),
      quota_(quota),
      liveness_(liveness),
      counters_(counters),
      read_only_(read_only),
      mount_(values.directory().mount.get()),
      synced_writes_([this](std::span<const Edit> edits) {
        rocksdb::WriteOptions synced;
        synced.sync = true;
        return WriteBatch(synced, edits, nullptr);
      }) {}

Status Writer::Write(const rocksdb::WriteOptions& options,
                     std::span<Edit> edits, rocksdb::WriteBatch* original) {
  KVRAID_RETURN_IF_ERROR(CheckCanWrite(options, edits));
  KVRAID_RETURN_IF_ERROR(Store(options, edits, /*tentative=*/false, [&] {
    return CanJoin(options, edits, original)
               ? synced_writes_.Write(edits)
               : WriteBatch(options, edits, original);
  }));
  counters_.CountWrite(edits);
  return Status::OK();
}

Status Writer::Commit(const rocksdb::WriteOptions& options,
                      std::span<Edit> edits, Tree::Writing write) {
  KVRAID_RETURN_IF_ERROR(CheckCanWrite(options, edits));
  KVRAID_RETURN_IF_ERROR(Store(options, edits, /*tentative=*/true, [&] {
    return WriteTree(edits, options.disableWAL, write);
  }));
  counters_.CountWrite(edits);
  return Status::OK();
}

Status Writer::Prepare(const rocksdb::WriteOptions& options,
                       std::span<Edit> edits, const std::string& name,
                       Tree::Writing write, PreparedTransactions::Id* id) {
  KVRAID_RETURN_IF_ERROR(CheckCanWrite(options, edits));
  return Store(options, edits, /*tentative=*/true, [&] {
    *id = tree_.prepared().Add(name, edits);
    Status status = tree_.Write({}, /*unlogged=*/false, write);
    if (!status.ok())
      tree_.prepared().Remove(std::exchange(*id, PreparedTransactions::kNone));
    return status;
  });
}

Status Writer::CommitPrepared(const rocksdb::WriteOptions& options,
                              std::span<Edit> edits, size_t late,
                              PreparedTransactions::Id id,
                              Tree::Writing write) {
  constexpr uint64_t kSmall = 1 << 10;
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  const auto commit = [&] {
    admission_.Charge(edits);
    KVRAID_RETURN_IF_ERROR(WriteTree(edits, /*unlogged=*/false, write));
    tree_.prepared().Remove(id);
    ++tree_.changes();
    return Status::OK();
  };
  KVRAID_RETURN_IF_ERROR(
      SizeOfPlainBatch(edits.subspan(late)) <= kSmall
          ? commit()
          : Store(options, edits.subspan(late), /*tentative=*/false, commit));
  counters_.CountWrite(edits);
  return Status::OK();
}

Status Writer::RollbackPrepared(PreparedTransactions::Id id,
                                Tree::Writing write) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  KVRAID_RETURN_IF_ERROR(tree_.Write({}, /*unlogged=*/false, write));
  tree_.prepared().Remove(id);
  ++tree_.changes();
  return Status::OK();
}

Status Writer::CheckCanWrite(const rocksdb::WriteOptions& options,
                             std::span<const Edit> edits) {
  KVRAID_RETURN_IF_ERROR(owner_.Check());
  if (read_only_)
    return Status::NotSupported("Not supported operation in read only mode.");
  uint64_t added = 0;
  for (const Edit& edit : edits)
    added += edit.adds_data() ? edit.key.size() + edit.value.size() : 0;
  // Deletes are allowed at the limit. But RocksDB starts no compaction there,
  // so a delete that it stalled for a compaction would wait for ever. If that
  // is about to happen, the delete is checked like any other write.
  if (added == 0 && quota_.IsReached() && tree_.IsAboutToStop()) added = 1;
  return quota_.Admit(added, !options.no_slowdown);
}

Status Writer::Store(const rocksdb::WriteOptions& options,
                     std::span<Edit> edits, bool tentative,
                     Tree::Writing then) {
  const std::vector<CompressedValue> forms = Choose(edits);
  for (int attempts = 1;; ++attempts) {
    {
      GroupPin room;
      KVRAID_RETURN_IF_ERROR(
          admission_.Admit(edits, !options.no_slowdown, &room));
      bool out_of_room = false;
      Status status =
          TryStore(options, edits, forms, tentative, then, &out_of_room);
      if (!out_of_room) return status;
    }
    KVRAID_RETURN_IF_ERROR(
        admission_.AwaitRoomForValues(edits, !options.no_slowdown, attempts));
  }
}

std::vector<CompressedValue> Writer::Choose(std::span<Edit> edits) const {
  std::vector<CompressedValue> forms(
      tree_.families().any_compresses() ? edits.size() : 0);
  std::shared_ptr<const Family> family;
  for (size_t i = 0; i < edits.size(); ++i) {
    Edit& edit = edits[i];
    edit.separates =
        edit.kind == Edit::Kind::kPut && values_.ShouldSeparate(edit.value);
    if (!edit.separates || forms.empty()) continue;
    if (!family || family->id != edit.family)
      family = tree_.families().Find(edit.family);
    std::optional<CompressedValue> form =
        values_.Compress(family.get(), edit.key, edit.value);
    edit.separates = form.has_value();
    if (form) forms[i] = *std::move(form);
  }
  return forms;
}

Status Writer::TryStore(const rocksdb::WriteOptions& options,
                        std::span<Edit> edits,
                        std::span<const CompressedValue> forms, bool tentative,
                        Tree::Writing then, bool* out_of_room) {
  // Synced writers skip the limiter, since they must overlap to share a commit.
  std::optional<WriterLimiter::Scope> limited;
  if (!options.sync && !options.no_slowdown) limited.emplace(limiter_);
  std::vector<GroupPin> pins;
  std::shared_ptr<const Family> due;
  if (Status status = Separate(edits, forms, tentative, &pins, &due);
      !status.ok()) {
    *out_of_room = status.IsNoSpace() && mount_->array().Failure().ok();
    return status;
  }
  Status status = then();
  // The tree has counted this write as a change, but a liveness scan that began
  // since then may have skipped these pinned groups. So count another change
  // once they are unpinned.
  pins.clear();
  ++tree_.changes();
  KVRAID_RETURN_IF_ERROR(status);
  limited.reset();
  if (due && !options.no_slowdown) FlushIfDue(*due);
  return status;
}

void Writer::FlushIfDue(const Family& family) {
  // One compaction filters the whole of a tree this small, and so reads all of
  // its values. A large family is therefore flushed less often, so that it
  // reads no more for each byte written than plain RocksDB would.
  constexpr int kFlushesPerSize = 32;
  rocksdb::DB& db = tree_.db();
  uint64_t tables = 0;
  db.GetIntProperty(family.handle.get(),
                    rocksdb::DB::Properties::kLiveSstFilesSize, &tables);
  const double size =
      static_cast<double>(tables) * SeparatedRatio(db, family.handle.get());
  if (static_cast<double>(family.written->unflushed) < size / kFlushesPerSize ||
      liveness_->paused() || !mount_->array().Failure().ok())
    return;
  family.written->unflushed = 0;
  rocksdb::FlushOptions options;
  options.wait = false;
  options.allow_write_stall = true;
  // Ignore any error: this write has succeeded, and the next one will meet it.
  (db.GetDBOptions().atomic_flush ? tree_.FlushAll(/*wait=*/false)
                                  : db.Flush(options, family.handle.get()))
      .PermitUncheckedError();
}

Status Writer::Separate(std::span<Edit> edits,
                        std::span<const CompressedValue> forms, bool tentative,
                        std::vector<GroupPin>* pins,
                        std::shared_ptr<const Family>* due) {
  // The usual bytes of an entry's tag and two sizes, and of a location.
  constexpr size_t kUsualFrame = 3;
  constexpr size_t kUsualLocation = 14;
  std::shared_ptr<const Family> family;
  for (Edit& edit : edits) {
    if (!family || family->id != edit.family)
      family = tree_.families().Find(edit.family);
    if (!family) continue;  // The tree will refuse the edit, or ignore it.
    family->written->in_tree +=
        kUsualFrame + edit.key.size() +
        (edit.separates ? kUsualLocation : edit.value.size());
    if (!edit.separates) continue;
    GroupPin pin;
    Status status = values_.Store(
        {.column_family = edit.family,
         .tentative = tentative,
         .key = edit.key,
         .value = edit.value},
        forms.empty() ? CompressedValue() : forms[&edit - edits.data()],
        &edit.location.emplace(), &pin);
    if (!status.ok()) {
      const bool stored_any = !std::exchange(*pins, {}).empty();
      if (stored_any) ++tree_.changes();  // Those records are garbage.
      return status;
    }
    if (pins->empty() || pins->back() != pin) pins->push_back(std::move(pin));
    family->written->separated += edit.location->size;
    if (!(family->filtered && family->compacts) && !tree_.archives_wals())
      continue;
    const uint64_t before =
        family->written->unflushed.fetch_add(edit.value.size());
    if ((before + edit.value.size()) / family->write_buffer_size >
        before / family->write_buffer_size)
      *due = family;
  }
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
  // The tree never refuses a put or a delete in a known column family, so one
  // writer's edits cannot fail those of the others.
  return std::ranges::all_of(edits, [this](const Edit& edit) {
    return (edit.kind == Edit::Kind::kPut ||
            edit.kind == Edit::Kind::kDelete) &&
           tree_.families().Find(edit.family);
  });
}

Status Writer::WriteBatch(const rocksdb::WriteOptions& options,
                          std::span<const Edit> edits,
                          rocksdb::WriteBatch* original) {
  rocksdb::WriteBatch encoded;
  rocksdb::WriteBatch* batch = original;
  if (original == nullptr || std::ranges::any_of(edits, NeedsEncoding)) {
    EncodeBatch(edits, original, batch = &encoded);
  }
  return WriteTree(
      edits,
      options.disableWAL || !batch->GetWalTerminationPoint().is_cleared(),
      [&] { return tree_.db().Write(options, batch); });
}

Status Writer::WriteTree(std::span<const Edit> edits, bool unlogged,
                         Tree::Writing write) {
  KVRAID_RETURN_IF_ERROR(tree_.Write(edits, unlogged, write));
  for (const Edit& edit : edits) {
    if (mount_ != nullptr)
      mount_->databases().Touch(values_.store()->inode(), edit.key);
    if (edit.location)
      values_.cache().Renew({edit.family, edit.key}, *edit.location,
                            edit.value);
  }
  return Status::OK();
}

}  // namespace kvraid
