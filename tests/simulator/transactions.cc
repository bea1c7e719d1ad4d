// The simulated application's transactions.

#include "tests/simulator/application.h"

namespace kvraid::testing {
namespace {

constexpr uint32_t kPreparedPuts = 8;

// A prepared transaction is named by a number, which says what it has.
std::vector<Edit> PreparedEdits(uint32_t number) {
  std::vector<Edit> edits;
  for (uint32_t id = number; id < number + kPreparedPuts; ++id)
    edits.push_back({Edit::Kind::kPut, static_cast<Family>(id % kBallastFamily),
                     static_cast<uint16_t>(id % 20), id});
  return edits;
}

}  // namespace

Status Application::WriteBatch(const rocksdb::WriteOptions& options,
                               rocksdb::WriteBatch& batch) {
  // The prepared transaction locks nothing, so no write waits for it.
  if (batch.HasDeleteRange()) return db_.base()->Write(options, &batch);
  if (db_.base() == db_.get() || random_.OneIn(2))
    return db_->Write(options, &batch);
  const std::unique_ptr<rocksdb::Transaction> transaction =
      db_.database().Begin(options);
  KVRAID_RETURN_IF_ERROR(transaction->RebuildFromWriteBatch(&batch));
  Status status = transaction->Commit();
  if (status.IsBusy())
    return Status::Aborted("a lone writer has met a conflict");
  if (status.ok())
    world_.tally.Count(db_.database().optimistic() != nullptr
                           ? Event::kOptimisticCommit
                           : Event::kPessimisticCommit);
  return status;
}

Status Application::TakePhase() {
  if (!prepared_) {
    world_.Begin("preparing a transaction");
    const uint32_t number = history_.last_number.fetch_add(kPreparedPuts) + 1;
    rocksdb::WriteOptions options;
    options.sync = random_.OneIn(2);
    rocksdb::TransactionOptions unlocked;
    unlocked.skip_concurrency_control = true;
    std::unique_ptr<rocksdb::Transaction> begun(
        db_.database().pessimistic()->BeginTransaction(options, unlocked));
    for (const Edit& edit : PreparedEdits(number))
      KVRAID_RETURN_IF_ERROR(begun->Put(db_.handles()[edit.family],
                                        KeyOf(edit.key), ValueOf(edit)));
    KVRAID_RETURN_IF_ERROR(begun->SetName(std::to_string(number)));
    KVRAID_RETURN_IF_ERROR(begun->Prepare());
    prepared_ = std::move(begun);
    if (!options.sync) return Status::OK();
    world_.notes.prepared = number;
    Promise();
    return Status::OK();
  }

  world_.Begin("ending a prepared transaction");
  world_.notes.prepared = 0;
  const std::unique_ptr<rocksdb::Transaction> ending = std::move(prepared_);
  if (random_.OneIn(3)) {
    world_.tally.Count(Event::kPreparedRollback);
    return NeverFull(ending->Rollback());
  }
  std::vector<Edit> edits = PreparedEdits(std::stoul(ending->GetName()));
  edits.push_back(
      {Edit::Kind::kEndOfBatch, kPlainFamily, 0, ++history_.last_number});
  KVRAID_RETURN_IF_ERROR(AddTo(*ending->GetCommitTimeWriteBatch(),
                               db_.handles()[kPlainFamily], edits.back()));
  history_.Append(edits);
  KVRAID_RETURN_IF_ERROR(NeverFull(ending->Commit()));
  for (const Edit& edit : edits) state_.Apply(edit);
  sequence_ += edits.size();
  if (world_.scenario.logging == Scenario::Logging::kWal)
    history_.logged = history_.length.load();
  if (ending->GetWriteOptions()->sync) Promise();
  world_.tally.Count(Event::kPreparedCommit);
  return Status::OK();
}

Status Application::RecoverPrepared() {
  if (db_.database().pessimistic() == nullptr) return Status::OK();
  std::vector<rocksdb::Transaction*> found;
  db_.database().pessimistic()->GetAllPreparedTransactions(&found);
  if (found.size() > 1)
    return Status::Aborted("a transaction that had ended is prepared again");
  const uint32_t number = found.empty() ? 0 : std::stoul(found[0]->GetName());
  if (world_.notes.prepared != 0 && world_.notes.prepared != number)
    return Status::Aborted("LOST WRITES: a prepared transaction is gone");
  if (found.empty()) return Status::OK();
  prepared_.reset(found[0]);
  for (const Edit& edit : PreparedEdits(number)) {
    std::string value;
    KVRAID_RETURN_IF_ERROR(prepared_->Get({}, db_.handles()[edit.family],
                                          KeyOf(edit.key), &value));
    if (value != ValueOf(edit))
      return Status::Aborted("WRONG ANSWER from a prepared transaction");
  }
  world_.tally.Count(Event::kPreparedRecovered);
  return Status::OK();
}

}  // namespace kvraid::testing
