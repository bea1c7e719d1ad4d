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

// Takes the large results of merges and filters out of the tables that flushes
// and compactions write. Such a record is held until its job has ended, since
// no liveness scan can find it before.
//
// The values that a job merges over stay until it has ended too, and one
// compaction of a tree this small may merge over all of them. So a result that
// finds no room is not stored: the table gets the old location with its
// operands. Readers merge those, until the key is next merged or filtered by a
// job that has room. A filter's change waits likewise. Thread-safe.
class MergedValues {
 public:
  // While one exists, this thread's merges are not for its job. It goes round a
  // call to the application, which may read.
  class Aside {
   public:
    Aside();
    Aside(const Aside&) = delete;
    Aside& operator=(const Aside&) = delete;
    ~Aside();

   private:
    const uint64_t job_;
  };

  MergedValues(Values& values, Families& families)
      : values_(values), families_(families) {}

  // For the tree. It tells which job each thread is doing.
  std::shared_ptr<rocksdb::EventListener> NewListener();
  // Once the tree has closed, which leaves some jobs with no word of their end.
  void EndAll();
  // Runs a call of CompactFiles(), whose job RocksDB does not announce.
  Status CompactFiles(const std::function<Status()>& compact);

  // Replaces `value` by a location, if it is large, is merged for one of those
  // jobs, and finds room. Returns whether it has replaced it. With no room it
  // is replaced by the stored value that `unmerged` makes, if there is that
  // function and its result is smaller.
  bool Separate(const Slice& key, std::string* value,
                const std::function<std::string()>& unmerged);

 private:
  class Listener;

  struct Job {
    std::string name;
    uint32_t family = 0;
    SpacePriority priority = SpacePriority::kFlush;
    bool announced = true;
    uint64_t stored_bytes = 0;
    std::set<GroupPin> pins;
  };

  enum class Outcome { kStored, kStaysInTree, kNoRoom };

  // With `sparing`, a job leaves as much room to writers as it has taken.
  Outcome Store(const Slice& key, std::string* value, bool sparing);
  void BeginFlush(const std::string& name, std::string_view family);
  void BeginCompaction(const std::string& name, uint32_t family,
                       bool announced);
  // Makes it this thread's job, if it has begun.
  void Join(std::string_view name);
  void End(std::string_view name);
  void EndOwn();

  Values& values_;
  Families& families_;
  Mutex mutex_;
  // By numbers that no other database's jobs have.
  std::map<uint64_t, Job> jobs_ GUARDED_BY(mutex_);
  int compacting_files_ GUARDED_BY(mutex_) = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_CALLBACKS_MERGED_VALUES_H_
