// Every packed database and copy on an array, open or closed, as the collector
// sees them. An open instance registers here, and is asked what it can see. A
// closed database is found by its directory, and is read from an image of that.
// If any directory of a store cannot be read, the store's liveness scan fails.
//
// liveness.h explains why nothing that an open instance can read is missed.

#ifndef KVRAID_MAPPING_GC_DATABASES_H_
#define KVRAID_MAPPING_GC_DATABASES_H_

#include <functional>
#include <list>
#include <map>
#include <memory>
#include <string>

#include "devices/base/fair_mutex.h"
#include "kvraid/gc/mapping_tables.h"
#include "mapping/gc/image_scan.h"
#include "mapping/gc/logged_values.h"
#include "mapping/gc/touched_keys.h"

namespace rocksdb {
class RateLimiter;
}

namespace kvraid {

// One open instance of a packed database, as the collector sees it. Liveness
// implements it. Thread-safe.
class DatabaseInstance {
 public:
  // What a Counter needs to know from outside its instance.
  struct Context {
    std::string name;  // The database's name, for messages.

    Comparators comparators;  // Those of the store's open writers.
    // Counts what the instance's directory held just after Capture(). It does
    // nothing for an instance that only reads.
    std::function<Status()> count_directory;
  };
  // Gives a scan the locations that Capture() fixed. It may be called only
  // once.
  using Counter = std::function<Status(const Context&, LivenessScan&)>;

  virtual ~DatabaseInstance() = default;

  virtual MappingTables::Activity PollActivity() const = 0;
  // Adds the comparators of the instance's column families.
  virtual void AddComparators(Comparators* comparators) const = 0;
  // Returns the application's rate limiter, or null if there is none.
  virtual std::shared_ptr<rocksdb::RateLimiter> limiter() const = 0;
  // Flushes any writes that have no WAL, so that the records they superseded
  // can be collected. It gives up if the flush is slow, or if `scan` should
  // stop.
  virtual void Flush(const LivenessScan& scan) = 0;
  // Fixes what the instance and its readers can see now, and sets `counter` to
  // a function that counts it.
  virtual Status Capture(Counter* counter) = 0;
  // These three are as in MappingTables, but the caller must rule out other
  // users of the store. DropDead() looks up only the keys that `is_suspect`
  // accepts.
  virtual bool CanProbe() const = 0;
  virtual void DropDead(
      const std::function<bool(std::string_view key)>& is_suspect,
      std::vector<LocatedRecord>* records) = 0;
  virtual void Compact() = 0;
  // Makes sure that the instance's directory has every write so far, flushing
  // any that have no WAL.
  virtual Status Persist() = 0;
};

// Thread-safe.
class Databases : public MappingTables {
  enum class Stage { kOpening, kOpen, kClosing };
  struct Entry {
    DatabaseInstance* database = nullptr;
    InodeId store = kNoInode;
    InodeId values = kNoInode;  // kNoInode if it only reads.
    Stage stage = Stage::kOpening;
    int users = 0;  // The number of References to it.
  };

 public:
  // Held by an instance from before its tree is opened until after it is
  // closed.
  class Registration {
   public:
    // `values` is the inode by which a writer refers to `store`, and kNoInode
    // for an instance that only reads.
    Registration(Databases& databases, DatabaseInstance& database,
                 InodeId store, InodeId values);
    Registration(const Registration&) = delete;
    Registration& operator=(const Registration&) = delete;
    ~Registration();

    // The collector may use the instance from Opened() until Closing() returns.
    // Closing() waits for any use that is under way.
    void Opened();
    void Closing();

   private:
    Databases& databases_;
    std::list<Entry>::iterator entry_;
  };

  // `discard` implements Discard().
  Databases(Array& array, std::function<bool()> discard);

  // Records that a database has written `key`, for DropDead().
  void Touch(InodeId store, std::string_view key) {
    touched_.Add(HashOf(store, key));
  }
  // Whether a writable instance of `store` is registered.
  bool HasWriter(InodeId store);
  // Calls Persist() on the open instance whose values have the inode `values`,
  // if there is one.
  Status Persist(InodeId store, InodeId values);

  Activity ActivityOf(InodeId store) override;
  Status Count(InodeId store, bool urgent, LivenessScan& scan) override;
  bool CanProbe(InodeId store) override;
  void DropDead(InodeId store, bool all,
                std::vector<LocatedRecord>* records) override;
  void Pace(InodeId store, uint64_t bytes) override;
  void Compact() override;
  bool Discard() override { return discard_(); }

 private:
  // Keeps an instance from closing.
  using Reference = std::shared_ptr<Entry>;
  struct Store {
    std::list<Entry> entries;  // Writers first.
    // Rises when an instance registers, opens or unregisters.
    uint64_t stage_changes = 0;
    uint64_t past_changes = 0;  // Of the instances that have closed.
  };
  // A directory that refers to a store.
  struct Directory {
    InodeId values = kNoInode;  // kNoInode if it has only value files.
    Status status;
    DirectoryImage image;  // Valid if `status` is OK.
    Status logged_status;
    LoggedValues logged;  // Valid if `logged_status` is OK.
  };

  static size_t HashOf(InodeId store, std::string_view key) {
    return std::hash<std::string_view>()(key) + store * 0x9e3779b97f4a7c15;
  }
  Reference ReferenceTo(Entry& entry) REQUIRES(mutex_);
  // Adds references to the open instances of `store`, writers first, and yields
  // the store's `stage_changes`. Returns Busy if a writer is closing or a
  // reader is opening.
  Status ReferToAll(InodeId store, std::vector<Reference>* references,
                    uint64_t* stage_changes);
  // Returns null unless one open writer has the store to itself.
  Reference ReferToSoleWriter(InodeId store);
  // Drops the references and counters of read-only instances that are closing,
  // so that they need not wait for the scan. Returns false if the scan must
  // stop instead, because a writer or the instance at index `current` is
  // closing.
  bool ReleaseClosingReaders(size_t current, std::vector<Reference>* references,
                             std::vector<DatabaseInstance::Counter>* counters);
  // Takes an image of every directory that refers to `store`, all from one copy
  // of the catalog. The keys are their paths.
  std::map<std::string, Directory> FindDirectories(InodeId store);

  Array& array_;
  const std::function<bool()> discard_;
  TouchedKeys touched_;
  // Held throughout Count(), since a shadow iterator can serve only one
  // liveness scan at a time.
  FairMutex counting_;

  Mutex mutex_;
  CondVar reference_ended_;
  std::map<InodeId, Store> stores_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_DATABASES_H_
