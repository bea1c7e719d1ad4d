// Keeps the large results of merges and compaction filters out of the tables
// that the tree writes, by storing them as records. A job is one flush or
// compaction. Its records are pinned until it has ended, since no liveness scan
// can find them before then.
//
// The values that a job merges over also stay until it has ended, and one
// compaction of a tree this small may merge over all of them. So a result that
// finds no room is not stored: the table gets the old location with its
// operands. Readers merge those, until the key is next merged or filtered by a
// job that has room. A filter's change is put off in the same way.

#ifndef KVRAID_MAPPING_CALLBACKS_MERGED_VALUES_H_
#define KVRAID_MAPPING_CALLBACKS_MERGED_VALUES_H_

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>

#include "mapping/tree/families.h"
#include "mapping/values/values.h"

namespace rocksdb {
class EventListener;
}

namespace kvraid {

// Thread-safe.
class MergedValues {
 public:
  // While an OutsideJobScope exists, this thread's merges do not count as part
  // of its job, so their results are not stored. Hold one during a call to the
  // application, which may read the database.
  class OutsideJobScope {
   public:
    OutsideJobScope();
    OutsideJobScope(const OutsideJobScope&) = delete;
    OutsideJobScope& operator=(const OutsideJobScope&) = delete;
    ~OutsideJobScope();

   private:
    const uint64_t job_;
  };

  MergedValues(Values& values, Families& families)
      : values_(values), families_(families) {}

  // Returns a listener that the tree must be given. It tells this object when
  // jobs begin and end, and which job each thread is doing.
  std::shared_ptr<rocksdb::EventListener> NewListener();
  // Ends every job. Call it once the tree has closed, since RocksDB does not
  // report the end of some jobs then.
  void EndAll();
  // Runs `compact`, which calls DB::CompactFiles(). RocksDB does not report the
  // beginning or end of that job to listeners.
  Status CompactFiles(const std::function<Status()>& compact);

  // If `value` is large and this thread is doing a job, stores it as a record
  // and replaces it by the location. If there is no room, replaces it by the
  // stored value that `unmerged` makes, provided that the function is not null
  // and its result is smaller. Returns whether `value` was replaced.
  bool Separate(const Slice& key, std::string* value,
                const std::function<std::string()>& unmerged);

 private:
  class Listener;

  struct Job {
    std::string name;
    uint32_t family = 0;
    SpacePriority priority = SpacePriority::kFlush;
    bool announced = true;  // False for a job of CompactFiles().
    uint64_t stored_bytes = 0;
    std::set<GroupPin> pins;
  };

  enum class Outcome { kStored, kStaysInTree, kNoRoom };

  // Stores `value` for this thread's job, and replaces it by its location. With
  // `sparing`, it gives up once less room is left than the job has taken, so as
  // to leave some for writers.
  Outcome Store(const Slice& key, std::string* value, bool sparing);
  void BeginFlush(const std::string& name, std::string_view family);
  void BeginCompaction(const std::string& name, uint32_t family,
                       bool announced);
  // Makes the job `name` this thread's. If no such job has begun, the thread
  // has none.
  void Join(std::string_view name);
  void End(std::string_view name);
  void EndOwn();

  Values& values_;
  Families& families_;
  Mutex mutex_;
  // The jobs under way, by numbers that are unique in the process.
  std::map<uint64_t, Job> jobs_ GUARDED_BY(mutex_);
  // The number of calls of CompactFiles() under way.
  int compacting_files_ GUARDED_BY(mutex_) = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_MERGED_VALUES_H_
