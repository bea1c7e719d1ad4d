#include "mapping/read/update_iterator.h"

#include <vector>

#include "mapping/encoding/edits.h"

namespace kvraid {
namespace {

class UpdateIterator : public rocksdb::TransactionLogIterator {
 public:
  UpdateIterator(std::unique_ptr<TransactionLogIterator> log, Values& values)
      : log_(std::move(log)), values_(values) {
    Arrive();
  }

  bool Valid() override { return failure_.ok() && log_->Valid(); }
  Status status() override { return failure_.ok() ? log_->status() : failure_; }
  rocksdb::BatchResult GetBatch() override { return std::move(batch_); }

  // At the end of the log this looks for newer batches, as RocksDB's iterator
  // does.
  void Next() override {
    if (!failure_.ok()) return;
    log_->Next();
    Arrive();
  }

 private:
  // Takes the batch that `log_` stands at, if any, and reads its values.
  void Arrive() {
    if (!log_->Valid()) return;
    batch_ = log_->GetBatch();
    failure_ = Resolve();
    if (IsMissingValue(failure_))
      failure_ = Status::NotFound("the values written at sequence number " +
                                      std::to_string(batch_.sequence) +
                                      " have been collected",
                                  "WAL_ttl_seconds and WAL_size_limit_MB say "
                                  "for how long they are kept");
  }

  Status Resolve() {
    std::vector<Edit> edits;
    std::vector<rocksdb::PinnableSlice> buffers;
    KVRAID_RETURN_IF_ERROR(ParseStoredBatch(*batch_.writeBatchPtr, &edits));
    KVRAID_RETURN_IF_ERROR(values_.Resolve(edits, &buffers));
    batch_.writeBatchPtr = MakePlainBatch(edits, batch_.sequence);
    return Status::OK();
  }

  const std::unique_ptr<TransactionLogIterator> log_;
  Values& values_;
  rocksdb::BatchResult batch_;
  Status failure_;
};

}  // namespace

std::unique_ptr<rocksdb::TransactionLogIterator> NewUpdateIterator(
    std::unique_ptr<rocksdb::TransactionLogIterator> log, Values& values) {
  return std::make_unique<UpdateIterator>(std::move(log), values);
}

}  // namespace kvraid
