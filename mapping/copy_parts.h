#ifndef KVRAID_MAPPING_COPY_PARTS_H_
#define KVRAID_MAPPING_COPY_PARTS_H_

#include <functional>
#include <set>
#include <string>
#include <vector>

#include "mapping/mapping.h"

namespace kvraid {

// The files that a checkpoint or backup takes beside the tree's, so that the
// copy has its values. They share the database's groups, so the collector goes
// on meanwhile. A part that has not changed keeps its name, which is what makes
// a backup incremental. Thread-safe.
class CopyParts {
 public:
  struct Part {
    std::string name;
    uint64_t size = 0;
  };

  explicit CopyParts(Mapping& mapping) : mapping_(mapping) {}

  // Has `list_tree` flush and list the tree's files, and adds the parts with
  // every value that those refer to.
  Status List(const std::function<Status()>& list_tree,
              std::vector<Part>* parts);

  // Parts stay while file deletions are disabled, which is counted.
  void Hold();
  void Release(bool force);

 private:
  Status Share(std::vector<std::string>* names) REQUIRES(mutex_);
  void RemoveAll() REQUIRES(mutex_);

  Mapping& mapping_;
  Mutex mutex_;
  int holds_ GUARDED_BY(mutex_) = 0;
  std::set<std::string> made_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COPY_PARTS_H_
