#ifndef KVRAID_PLUGIN_ADMIN_OFFLINE_DB_H_
#define KVRAID_PLUGIN_ADMIN_OFFLINE_DB_H_

#include <rocksdb/db.h>

#include <memory>
#include <string>
#include <vector>

#include "mapping/mapping.h"
#include "plugin/open/open.h"

namespace kvraid {

// Lets operands be written, recovered and probed, and fails any merge.
std::shared_ptr<rocksdb::MergeOperator> NewAbsentMergeOperator();

// A database's options, as far as they can be had without its application.
struct SavedOptions {
  // From its latest OPTIONS file, or the defaults if it has none that makes
  // sense.
  static Status Load(const std::string& path, SavedOptions* saved);

  rocksdb::DBOptions options;
  std::vector<rocksdb::ColumnFamilyDescriptor> families;

  // An error if the options or the list of families could not be read. An open
  // might then miss live keys, so only a repair goes on.
  Status whole;
};

// A database that a tool has open, with all its column families.
class OfflineDb {
 public:
  static Status Open(const std::string& path, const SavedOptions& saved,
                     const OpenRequest& request,
                     std::unique_ptr<OfflineDb>* opened);
  static Status OpenForReading(const std::string& path,
                               std::unique_ptr<OfflineDb>* opened);

  OfflineDb() = default;
  OfflineDb(const OfflineDb&) = delete;
  OfflineDb& operator=(const OfflineDb&) = delete;
  ~OfflineDb() { Close().PermitUncheckedError(); }

  Status Close();
  rocksdb::DB& db() { return *db_; }
  std::vector<rocksdb::ColumnFamilyHandle*>& handles() { return handles_; }
  // Null unless it is packed.
  Mapping* mapping();

 private:
  std::unique_ptr<rocksdb::DB> db_;
  std::vector<rocksdb::ColumnFamilyHandle*> handles_;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_OFFLINE_DB_H_
