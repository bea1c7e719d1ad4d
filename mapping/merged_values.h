#ifndef KVRAID_MAPPING_MERGED_VALUES_H_
#define KVRAID_MAPPING_MERGED_VALUES_H_

#include <map>
#include <memory>
#include <set>
#include <string>

#include "mapping/families.h"
#include "mapping/values.h"

namespace rocksdb {
class EventListener;
}

namespace kvraid {

// Takes the large results of merges out of the tables that flushes and
// compactions write. Such a record is held until its job has ended, since no
// census can find it before. Thread-safe.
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

  // Replaces `value` by a location, if it is large, is merged for one of those
  // jobs, and finds room. Returns whether it has.
  bool Separate(const Slice& key, std::string* value);

 private:
  class Listener;

  struct Job {
    std::string name;
    uint32_t family = 0;
    bool compress = false;
    Claimant claimant = Claimant::kFlush;
    std::set<Ledger::Hold> holds;
  };

  void Begin(const std::string& name, std::string_view family,
             Claimant claimant);
  // Makes it this thread's job, if it has begun.
  void Join(std::string_view name);
  void End(std::string_view name);
  void EndOwn();

  Values& values_;
  Families& families_;
  Mutex mutex_;
  // By numbers that no other database's jobs have.
  std::map<uint64_t, Job> jobs_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MERGED_VALUES_H_
