#include "plugin/db/listeners.h"

#include <utility>

#include "mapping/compat/rocksdb_version.h"

namespace kvraid {
namespace {

using rocksdb::DB;

class WrappedListener : public rocksdb::EventListener {
 public:
  WrappedListener(std::shared_ptr<EventListener> user,
                  std::function<DB*(DB*)> outer_of)
      : user_(std::move(user)), outer_of_(std::move(outer_of)) {}

  const char* Name() const override { return user_->Name(); }

  void OnFlushBegin(DB* tree, const rocksdb::FlushJobInfo& info) override {
    user_->OnFlushBegin(outer_of_(tree), info);
  }
  void OnFlushCompleted(DB* tree, const rocksdb::FlushJobInfo& info) override {
    user_->OnFlushCompleted(outer_of_(tree), info);
  }
  void OnCompactionBegin(DB* tree,
                         const rocksdb::CompactionJobInfo& info) override {
    user_->OnCompactionBegin(outer_of_(tree), info);
  }
  void OnCompactionCompleted(DB* tree,
                             const rocksdb::CompactionJobInfo& info) override {
    user_->OnCompactionCompleted(outer_of_(tree), info);
  }
  void OnExternalFileIngested(
      DB* tree, const rocksdb::ExternalFileIngestionInfo& info) override {
    user_->OnExternalFileIngested(outer_of_(tree), info);
  }

#if KVRAID_ROCKSDB_SINCE(9, 4)
  void OnManualFlushScheduled(
      DB* tree, const std::vector<rocksdb::ManualFlushInfo>& info) override {
    user_->OnManualFlushScheduled(outer_of_(tree), info);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(11, 1)
  void OnBackgroundJobPressureChanged(
      DB* tree, const rocksdb::BackgroundJobPressure& pressure) override {
    user_->OnBackgroundJobPressureChanged(outer_of_(tree), pressure);
  }
#endif
#if KVRAID_ROCKSDB_SINCE(11, 8)
  void OnCompactionPreCommit(DB* tree,
                             const rocksdb::CompactionJobInfo& info) override {
    user_->OnCompactionPreCommit(outer_of_(tree), info);
  }
  void OnDBShutdownBegin(DB* tree) override {
    user_->OnDBShutdownBegin(outer_of_(tree));
  }
#endif

  void OnTableFileDeleted(const rocksdb::TableFileDeletionInfo& info) override {
    user_->OnTableFileDeleted(info);
  }
  void OnSubcompactionBegin(
      const rocksdb::SubcompactionJobInfo& info) override {
    user_->OnSubcompactionBegin(info);
  }
  void OnSubcompactionCompleted(
      const rocksdb::SubcompactionJobInfo& info) override {
    user_->OnSubcompactionCompleted(info);
  }
  void OnTableFileCreated(const rocksdb::TableFileCreationInfo& info) override {
    user_->OnTableFileCreated(info);
  }
  void OnTableFileCreationStarted(
      const rocksdb::TableFileCreationBriefInfo& info) override {
    user_->OnTableFileCreationStarted(info);
  }
  void OnMemTableSealed(const rocksdb::MemTableInfo& info) override {
    user_->OnMemTableSealed(info);
  }
  void OnStallConditionsChanged(const rocksdb::WriteStallInfo& info) override {
    user_->OnStallConditionsChanged(info);
  }
  void OnFileReadFinish(const rocksdb::FileOperationInfo& info) override {
    user_->OnFileReadFinish(info);
  }
  void OnFileWriteFinish(const rocksdb::FileOperationInfo& info) override {
    user_->OnFileWriteFinish(info);
  }
  void OnFileFlushFinish(const rocksdb::FileOperationInfo& info) override {
    user_->OnFileFlushFinish(info);
  }
  void OnFileSyncFinish(const rocksdb::FileOperationInfo& info) override {
    user_->OnFileSyncFinish(info);
  }
  void OnFileRangeSyncFinish(const rocksdb::FileOperationInfo& info) override {
    user_->OnFileRangeSyncFinish(info);
  }
  void OnFileTruncateFinish(const rocksdb::FileOperationInfo& info) override {
    user_->OnFileTruncateFinish(info);
  }
  void OnFileCloseFinish(const rocksdb::FileOperationInfo& info) override {
    user_->OnFileCloseFinish(info);
  }
  void OnErrorRecoveryEnd(
      const rocksdb::BackgroundErrorRecoveryInfo& info) override {
    user_->OnErrorRecoveryEnd(info);
  }
  void OnBlobFileCreationStarted(
      const rocksdb::BlobFileCreationBriefInfo& info) override {
    user_->OnBlobFileCreationStarted(info);
  }
  void OnBlobFileCreated(const rocksdb::BlobFileCreationInfo& info) override {
    user_->OnBlobFileCreated(info);
  }
  void OnBlobFileDeleted(const rocksdb::BlobFileDeletionInfo& info) override {
    user_->OnBlobFileDeleted(info);
  }
  void OnIOError(const rocksdb::IOErrorInfo& info) override {
    user_->OnIOError(info);
  }
  void OnColumnFamilyHandleDeletionStarted(
      rocksdb::ColumnFamilyHandle* handle) override {
    user_->OnColumnFamilyHandleDeletionStarted(handle);
  }
  void OnBackgroundError(rocksdb::BackgroundErrorReason reason,
                         rocksdb::Status* error) override {
    user_->OnBackgroundError(reason, error);
  }
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason reason,
                            rocksdb::Status error, bool* automatic) override {
    user_->OnErrorRecoveryBegin(reason, std::move(error), automatic);
  }
  void OnErrorRecoveryCompleted(rocksdb::Status error) override {
    user_->OnErrorRecoveryCompleted(std::move(error));
  }
  bool ShouldBeNotifiedOnFileIO() override {
    return user_->ShouldBeNotifiedOnFileIO();
  }

 private:
  const std::shared_ptr<EventListener> user_;
  const std::function<DB*(DB*)> outer_of_;
};

}  // namespace

std::shared_ptr<rocksdb::EventListener> WrapListener(
    std::shared_ptr<rocksdb::EventListener> listener,
    std::function<DB*(DB* tree)> outer_of) {
  return std::make_shared<WrappedListener>(std::move(listener),
                                           std::move(outer_of));
}

}  // namespace kvraid
