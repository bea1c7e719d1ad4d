// The rocksdb::DB that an application gets for a packed database: one whose
// values are apart from its LSM tree. It answers as plain RocksDB would, and
// never shows a location.
//
// rocksdb::DB has over a hundred methods, so they are implemented by subject,
// in the *_methods.h classes. Those know nothing of each other: each sees only
// the tree and the Mapping, through PackedDbBase. PackedDb puts them together,
// and opens, owns and closes what they share.

#ifndef KVRAID_PLUGIN_DB_PACKED_DB_H_
#define KVRAID_PLUGIN_DB_PACKED_DB_H_

#include <functional>
#include <memory>
#include <mutex>
#include <optional>

#include "plugin/db/compaction_methods.h"
#include "plugin/db/family_methods.h"
#include "plugin/db/get_methods.h"
#include "plugin/db/ingestion_methods.h"
#include "plugin/db/iterator_methods.h"
#include "plugin/db/live_file_methods.h"
#include "plugin/db/property_methods.h"
#include "plugin/db/write_methods.h"

namespace kvraid {

class Follower;

// As thread-safe as rocksdb::DB.
class PackedDb : public WriteMethods,
                 public GetMethods,
                 public IteratorMethods,
                 public CompactionMethods,
                 public FamilyMethods,
                 public IngestionMethods,
                 public LiveFileMethods,
                 public PropertyMethods {
 public:
  // Opens the tree, as DB::Open() would. It may yield a wrapper around the
  // tree, such as an OptimisticTransactionDB, which PackedDb keeps but never
  // calls.
  using TreeOpener = std::function<Status(const rocksdb::DBOptions&,
                                          const Descriptors&, Handles*, DB**)>;

  // Opens the database `name`, whose path leads to `resolved`. `options.env`
  // must have the arrays mounted. `remote` is null unless another process may
  // hold the array, and serves the values.
  static Status Open(const rocksdb::DBOptions& options, const std::string& name,
                     const Descriptors& families, const ResolvedPath& resolved,
                     std::shared_ptr<RemoteStore> remote, Values::Access access,
                     const TreeOpener& open_tree, Handles* handles, DB** db);
  // Returns the packed database that `db` is or is stacked on, or null.
  static PackedDb* Under(DB* db);

  ~PackedDb() override;
  Status Close() override;

  // Says that the tree is a secondary instance. `follower` is null if this
  // process holds the array.
  void BeSecondary(std::shared_ptr<Follower> follower);
  Status TryCatchUpWithPrimary() override;

 private:
  explicit PackedDb(const rocksdb::DBOptions& options)
      : FamilyMethods(options) {}

  // Makes `tree` the database that this one stands for, and returns `this`.
  // Only the first call has any effect. There may be several, since a listener
  // can be given the tree before the call that opens the tree has returned.
  DB* Attach(DB* tree);
  // Returns the tree's options, given the application's.
  rocksdb::DBOptions TreeOptions(rocksdb::DBOptions options);
  // Writes the kvraid.* properties to the LOG.
  void LogCounters();

  bool secondary_ = false;
  std::shared_ptr<Follower> follower_;
  std::shared_ptr<rocksdb::Env> env_;  // The Env that the tree uses.
  std::unique_ptr<Mapping> owned_mapping_;
  // A LOG that is not on the array, and so has to be sent the array's events.
  std::shared_ptr<rocksdb::Logger> own_log_;
  std::optional<EventRelay::Subscription> events_;
  std::unique_ptr<DB> opened_;  // The tree, or a wrapper that owns it.
  std::once_flag attached_;
  bool closed_ = false;
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_DB_PACKED_DB_H_
