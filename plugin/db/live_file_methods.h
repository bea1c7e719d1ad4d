// The methods of rocksdb::DB with which checkpoints and backups list what to
// copy. They add value files to the tree's own files, so that the copy has its
// values. See LiveValueFiles for what those are, and how long they last.

#ifndef KVRAID_PLUGIN_DB_LIVE_FILE_METHODS_H_
#define KVRAID_PLUGIN_DB_LIVE_FILE_METHODS_H_

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "mapping/backup/live_value_files.h"
#include "plugin/db/packed_db_base.h"

namespace kvraid {

class LiveFileMethods : public virtual PackedDbBase {
 public:
  Status DisableFileDeletions() override;
#if KVRAID_ROCKSDB_SINCE(9, 0)
  Status EnableFileDeletions() override;
#else
  Status EnableFileDeletions(bool force) override;
#endif
  Status GetLiveFiles(std::vector<std::string>& names, uint64_t* manifest_size,
                      bool flush) override;
  Status GetSortedWalFiles(rocksdb::VectorLogPtr& wals) override;
  Status GetCurrentWalFile(std::unique_ptr<rocksdb::LogFile>* wal) override;
  Status GetLiveFilesStorageInfo(
      const rocksdb::LiveFilesStorageInfoOptions& options,
      std::vector<rocksdb::LiveFileStorageInfo>* files) override;

 protected:
  // PackedDb sets this along with the mapping, and has it remove its files when
  // the tree closes.
  std::optional<LiveValueFiles> value_files_;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_LIVE_FILE_METHODS_H_
