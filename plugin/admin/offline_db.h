// Opening a database without its application, as import, export, repair and the
// search for lost keys must. The options come from the database's own files. No
// compaction filter runs, and the application's merge operator may be
// unavailable.

#ifndef KVRAID_PLUGIN_ADMIN_OFFLINE_DB_H_
#define KVRAID_PLUGIN_ADMIN_OFFLINE_DB_H_

#include <rocksdb/db.h>

#include <memory>
#include <string>
#include <vector>

#include "mapping/mapping.h"
#include "plugin/open/open.h"

namespace kvraid {

// Returns a stand-in for the application's merge operator. It lets operands be
// written, recovered and probed, and fails any actual merge.
std::shared_ptr<rocksdb::MergeOperator> NewAbsentMergeOperator();

// A database's options, as far as they can be had without its application.
struct SavedOptions {
  // Loads the options from the database's latest OPTIONS file, or takes the
  // defaults if it has none that makes sense. The MANIFEST decides which column
  // families there are. A failure to read either file is reported in
  // `load_status`.
  explicit SavedOptions(const std::string& path);

  // Returns the defaults for a family that is not known.
  rocksdb::ColumnFamilyOptions OptionsOf(const std::string& family) const;

  rocksdb::DBOptions options;
  std::vector<rocksdb::ColumnFamilyDescriptor> families;

  // An error if the options or the list of column families could not be read.
  // An open might then miss live keys, so OfflineDb::Open() fails with this
  // error unless it is for a repair.
  Status load_status;
};

// A database that a tool has open, with all its column families.
class OfflineDb {
 public:
  static Status Open(const std::string& path, const SavedOptions& saved,
                     const OpenRequest& request,
                     std::unique_ptr<OfflineDb>* opened);
  // Loads the saved options, and opens the database read-only with them.
  static Status OpenForReading(const std::string& path,
                               std::unique_ptr<OfflineDb>* opened);

  OfflineDb() = default;
  OfflineDb(const OfflineDb&) = delete;
  OfflineDb& operator=(const OfflineDb&) = delete;
  ~OfflineDb() { Close().PermitUncheckedError(); }

  Status Close();
  rocksdb::DB& db() { return *db_; }
  // In the order of SavedOptions::families.
  std::vector<rocksdb::ColumnFamilyHandle*>& handles() { return handles_; }
  // Returns null unless the database is packed.
  Mapping* mapping();

 private:
  std::unique_ptr<rocksdb::DB> db_;
  std::vector<rocksdb::ColumnFamilyHandle*> handles_;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_ADMIN_OFFLINE_DB_H_
