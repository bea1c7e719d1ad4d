#include "plugin/transactions/packed_transaction.h"

#include "plugin/db/multi_family_iterator.h"

namespace kvraid {
namespace {

size_t HashOf(const rocksdb::WriteBatch& batch) {
  return std::hash<std::string>()(batch.Data());
}

// Swaps a batch with the stored form of `edits` into `target`, and swaps the
// original back when it is destroyed.
class Substitute {
 public:
  Substitute(rocksdb::WriteBatch& target, std::span<const Edit> edits)
      : target_(target) {
    EncodeBatch(edits, nullptr, &aside_);
    size_ = aside_.GetDataSize();
    std::swap(target_, aside_);
  }
  Substitute(const Substitute&) = delete;
  Substitute& operator=(const Substitute&) = delete;
  ~Substitute() { std::swap(target_, aside_); }

  bool was_cleared() const { return target_.GetDataSize() < size_; }

 private:
  rocksdb::WriteBatch& target_;
  rocksdb::WriteBatch aside_;
  size_t size_ = 0;
};

}  // namespace

// Tells the collector of a snapshot that RocksDB has taken in the course of
// another call, and then notifies the application.
class PackedTransaction::Notifier : public rocksdb::TransactionNotifier {
 public:
  Notifier(PackedTransaction& transaction,
           std::shared_ptr<TransactionNotifier> applications)
      : transaction_(transaction), applications_(std::move(applications)) {}

  void SnapshotCreated(const rocksdb::Snapshot* /*snapshot*/) override {
    // The snapshot either came through the hook, as in SetSnapshot(), or was
    // taken by the commit, and then no later write has taken effect yet.
    // AddSnapshot() requires one or the other.
    transaction_.mapping_.pinned_states().AddSnapshot(
        transaction_.GetTimestampedSnapshot());
    if (applications_)
      applications_->SnapshotCreated(transaction_.GetSnapshot());
  }

 private:
  PackedTransaction& transaction_;
  const std::shared_ptr<TransactionNotifier> applications_;
};

Status PackedTransaction::Recover(Shared& shared, Transaction* inner) {
  auto* recovered = new PackedTransaction(shared, inner);
  recovered->AddToNamed();
  return WithContext("the prepared transaction " + inner->GetName(),
                     recovered->SyncWithInner(recovered->Refill()));
}

// A transaction that is destroyed while prepared stays prepared in the WAL, so
// its values are deliberately kept alive.
PackedTransaction::~PackedTransaction() {
  if (!named_) return;
  MutexLock lock(shared_.mutex);
  shared_.named.erase(&inner());
}

void PackedTransaction::Start(bool set_snapshot) {
  prepared_ = {};
  SyncWithInner(Status::OK()).PermitUncheckedError();

  if (set_snapshot) SetSnapshot();
}

void PackedTransaction::AddToNamed() {
  named_ = true;
  MutexLock lock(shared_.mutex);
  shared_.named[&inner()] = this;
}

Status PackedTransaction::SetName(const rocksdb::TransactionName& name) {
  AddToNamed();
  return inner().SetName(name);
}

Status PackedTransaction::Refill() {
  const rocksdb::WriteBatch stored = batch();
  std::vector<Edit> edits;
  std::vector<PinnableSlice> buffers;
  KVRAID_RETURN_IF_ERROR(ParseStoredBatch(stored, &edits));
  KVRAID_RETURN_IF_ERROR(mapping_.values().Resolve(edits, &buffers));
  // Empty the batch by a rollback. That writes nothing, provided that the
  // transaction seems never to have been prepared.
  const uint64_t log = GetLogNumber();
  SetLogNumber(0);
  inner().SetState(STARTED);
  Status status = inner().Rollback();
  // The rollback has put back the first edit, which is a kNoop.
  if (status.ok())
    status = RebuildFromWriteBatch(
        MakePlainBatch(std::span(edits).subspan(1), 0).get());
  inner().SetState(PREPARED);
  SetLogNumber(log);
  RememberPrepared(mapping_.tree().prepared().Find(GetName()), edits);
  return status;
}

void PackedTransaction::RememberPrepared(PreparedTransactions::Id id,
                                         std::span<const Edit> edits) {
  prepared_ = {id, HashOf(batch())};
  for (const Edit& edit : edits) prepared_.locations.push_back(edit.location);
}

Status PackedTransaction::Prepare() {
  if (inner().GetState() != STARTED || GetName().empty())
    return SyncWithInner(inner().Prepare());  // RocksDB refuses it.
  std::vector<Edit> edits;
  KVRAID_RETURN_IF_ERROR(ParseMarkedBatch(batch(), &edits));
  PreparedTransactions::Id id = PreparedTransactions::kNone;
  const Status status = mapping_.writer().Prepare(
      *GetWriteOptions(), edits, GetName(),
      [&] { return CallWith(edits, {}, &Transaction::Prepare); }, &id);
  if (status.ok()) RememberPrepared(id, edits);
  return SyncWithInner(status);
}

Status PackedTransaction::Commit() {
  const TransactionState state = inner().GetState();
  return SyncWithInner(state == STARTED ? CommitAtOnce()
                       : state == PREPARED
                           ? CommitPrepared()
                           : inner().Commit());  // RocksDB refuses it.
}

Status PackedTransaction::CommitAtOnce() {
  std::vector<Edit> edits;
  std::vector<Edit> late;  // RocksDB refuses these, or ignores them.
  KVRAID_RETURN_IF_ERROR(ParseMarkedBatch(batch(), &edits));
  KVRAID_RETURN_IF_ERROR(ParseBatch(*GetCommitTimeWriteBatch(), &late));
  return mapping_.writer().Commit(*GetWriteOptions(), edits, [&] {
    return CallWith(edits, late, &Transaction::Commit);
  });
}

Status PackedTransaction::CommitPrepared() {
  std::vector<Edit> edits;
  std::vector<Edit> late;
  KVRAID_RETURN_IF_ERROR(ParseMarkedBatch(batch(), &edits));
  KVRAID_RETURN_IF_ERROR(ParseBatch(*GetCommitTimeWriteBatch(), &late));
  const size_t count = edits.size();
  if (HashOf(batch()) != prepared_.hash || count != prepared_.locations.size())
    return Status::InvalidArgument(
        "the transaction has been changed since it was prepared",
        "use GetCommitTimeWriteBatch() for later writes");
  for (size_t i = 0; i < count; ++i) edits[i].location = prepared_.locations[i];
  edits.insert(edits.end(), late.begin(), late.end());
  const std::span<Edit> all(edits);
  return mapping_.writer().CommitPrepared(
      *GetWriteOptions(), all, count, prepared_.id, [&] {
        return CallWith(all.first(count), all.subspan(count),
                        &Transaction::Commit);
      });
}

Status PackedTransaction::Rollback() {
  if (inner().GetState() != PREPARED) return SyncWithInner(inner().Rollback());
  const Status status = mapping_.writer().RollbackPrepared(
      prepared_.id, [&] { return CallWith({}, {}, &Transaction::Rollback); });
  cleared_ = status.ok();
  return SyncWithInner(status);
}

Status PackedTransaction::CallWith(std::span<const Edit> edits,
                                   std::span<const Edit> late,
                                   Status (Transaction::*method)()) {
  rocksdb::WriteOptions& options = *GetWriteOptions();
  const rocksdb::WriteOptions applications = options;
  // The application's batches have been verified, and the substitutes have no
  // checksums.
  options.protection_bytes_per_key = 0;
  // The end of a prepared transaction is always logged. Otherwise a crash could
  // leave it prepared, with its values gone.
  if (inner().GetState() == PREPARED) options.disableWAL = false;
  const Substitute first(batch(), edits);
  const Substitute second(*GetCommitTimeWriteBatch(), late);

  Status status = (inner().*method)();

  cleared_ = first.was_cleared() || second.was_cleared();
  options = applications;
  return status;
}

Status PackedTransaction::SyncWithInner(Status status) {
  if (std::exchange(cleared_, false)) {
    batch().Clear();
    GetCommitTimeWriteBatch()->Clear();
  }
  // GetState() and GetId() are not virtual, so they cannot be forwarded.
  SetState(inner().GetState());
  id_ = inner().GetId();
  return status;
}

void PackedTransaction::SetSnapshot() {
  // The hook on GetSnapshotForWriteConflictBoundary() makes this go through
  // Mapping::GetSnapshot().
  inner().SetSnapshot();
  mapping_.pinned_states().AddSnapshot(GetTimestampedSnapshot());
}

void PackedTransaction::SetSnapshotOnNextOperation(
    std::shared_ptr<rocksdb::TransactionNotifier> notifier) {
  inner().SetSnapshotOnNextOperation(
      std::make_shared<Notifier>(*this, std::move(notifier)));
}

rocksdb::Iterator* PackedTransaction::GetIterator(const ReadOptions& options) {
  return GetIterator(options, shared_.db.DefaultColumnFamily());
}

rocksdb::Iterator* PackedTransaction::GetIterator(const ReadOptions& options,
                                                  ColumnFamilyHandle* family) {
  std::vector<rocksdb::Iterator*> iterators;
  const Status status = GetIterators(options, {family}, &iterators);
  return status.ok() ? iterators[0] : rocksdb::NewErrorIterator(status);
}

Status PackedTransaction::GetIterators(
    const ReadOptions& options, const Handles& families,
    std::vector<rocksdb::Iterator*>* iterators) {
  KVRAID_RETURN_IF_ERROR(shared_.db.NewIterators(options, families, iterators));
  for (size_t i = 0; i < families.size(); ++i)
    (*iterators)[i] = GetWriteBatch()->NewIteratorWithBase(
        families[i], (*iterators)[i], &options);
  return Status::OK();
}

#if KVRAID_ROCKSDB_SINCE(9, 8)
std::unique_ptr<rocksdb::AttributeGroupIterator>
PackedTransaction::GetAttributeGroupIterator(const ReadOptions& options,
                                             const Handles& families) {
  return GroupFamilies(
      [&](auto* each) { return GetIterators(options, families, each); },
      families);
}
#endif

#if KVRAID_ROCKSDB_SINCE(9, 9)
std::unique_ptr<rocksdb::Iterator> PackedTransaction::GetCoalescingIterator(
    const ReadOptions& options, const Handles& families) {
  return CoalesceFamilies(
      [&](auto* each) { return GetIterators(options, families, each); },
      families);
}
#endif

}  // namespace kvraid
