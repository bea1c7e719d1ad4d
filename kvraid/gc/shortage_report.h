// Remembers what each store's last liveness scan found, so that a write that is
// refused for lack of space can be told what holds the space.

#ifndef KVRAID_KVRAID_GC_SHORTAGE_REPORT_H_
#define KVRAID_KVRAID_GC_SHORTAGE_REPORT_H_

#include <map>
#include <string>
#include <vector>

#include "kvraid/gc/liveness_scan.h"

namespace kvraid {

// Thread-safe.
class ShortageReport {
 public:
  // Records what a successful scan found, and clears the store's failure.
  void SetHolders(InodeId store, const std::vector<SpaceHolder>& holders);
  // Records why the store's garbage could not be collected.
  void OnFailure(InodeId store, const Status& status);

  // Returns the NoSpace error for a writer that wanted `bytes`. It names the
  // largest holders first.
  Status Explain(const OpLog& op_log, uint64_t bytes);

 private:
  struct Findings {
    std::vector<SpaceHolder> holders;
    std::string failure;
  };

  Mutex mutex_;
  std::map<InodeId, Findings> findings_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_SHORTAGE_REPORT_H_
