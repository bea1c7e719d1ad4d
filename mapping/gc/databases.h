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

// One open instance of a packed database, as the collector sees it.
// Thread-safe.
class DatabaseInstance {
 public:
  // What a liveness scan has to know beside the instance.
  struct Context {
    std::string name;  // For people.

    Comparators comparators;
    // Counts what its directory held just after Capture(). Only for a writer.
    std::function<Status()> count_directory;
  };
  using Counter = std::function<Status(const Context&, LivenessScan&)>;

  virtual ~DatabaseInstance() = default;

  virtual MappingTables::Activity PollActivity() const = 0;
  virtual void AddComparators(Comparators* comparators) const = 0;
  // Null if it has none.
  virtual std::shared_ptr<rocksdb::RateLimiter> limiter() const = 0;
  // Flushes any writes that have no WAL, so that what they superseded can go.
  // It
  // gives up if that is slow to happen.
  virtual void Flush(const LivenessScan& scan) = 0;
  // Fixes what it and its readers can see now, and yields what counts that.
  virtual Status Capture(Counter* counter) = 0;
  // These are as in MappingTables, but leave other databases to the caller.
  virtual bool CanProbe() const = 0;
  virtual void DropDead(
      const std::function<bool(std::string_view key)>& is_suspect,
      std::vector<LocatedRecord>* records) = 0;
  virtual void Compact() = 0;
  // Sees that its directory has every write so far.
  virtual Status Persist() = 0;
};

// Every packed database and copy on an array, open or closed. An open one is
// asked what it can see. A closed one is known by its directory, and is read
// from an image of that.
class Databases : public MappingTables {
  enum class Stage { kOpening, kOpen, kClosing };
  struct Entry {
    DatabaseInstance* database = nullptr;
    InodeId store = kNoInode;
    InodeId values = kNoInode;  // kNoInode if it only reads.
    Stage stage = Stage::kOpening;
    int users = 0;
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

    // The instance is used from the first of these until the second returns.
    void Opened();
    void Closing();

   private:
    Databases& databases_;
    std::list<Entry>::iterator entry_;
  };

  // `discard` is Discard().
  Databases(Array& array, std::function<bool()> discard);

  // For each key that a database writes.
  void Touch(InodeId store, std::string_view key) {
    touched_.Add(HashOf(store, key));
  }
  bool HasWriter(InodeId store);
  // Does Persist() for the database that is open with those values, if any.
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
    std::list<Entry> entries;
    uint64_t stage_changes = 0;
    uint64_t past_changes = 0;  // Of the instances that have closed.
  };
  // A directory that refers to a store.
  struct Directory {
    InodeId values = kNoInode;  // kNoInode if it has only parts.
    Status status;
    DirectoryImage image;
    Status logged_status;
    LoggedValues logged;
  };

  static size_t HashOf(InodeId store, std::string_view key) {
    return std::hash<std::string_view>()(key) + store * 0x9e3779b97f4a7c15;
  }
  Reference ReferenceTo(Entry& entry) REQUIRES(mutex_);
  // Those that are open, with the writers first.
  Status ReferToAll(InodeId store, std::vector<Reference>* references,
                    uint64_t* stage_changes);
  // Null unless one open writer has the store to itself.
  Reference ReferToSoleWriter(InodeId store);
  // Lets go of the read-only instances that are closing, but for the `current`
  // one. False if that, or a writer, is closing.
  bool ReleaseClosingReaders(size_t current, std::vector<Reference>* references,
                             std::vector<DatabaseInstance::Counter>* counters);
  std::map<std::string, Directory> FindDirectories(InodeId store);

  Array& array_;
  const std::function<bool()> discard_;
  TouchedKeys touched_;
  FairMutex counting_;  // An iterator's shadow iterator can serve one liveness
                        // scan at a time.

  Mutex mutex_;
  CondVar reference_ended_;
  std::map<InodeId, Store> stores_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_DATABASES_H_
