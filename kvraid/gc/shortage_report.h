#ifndef KVRAID_KVRAID_GC_SHORTAGE_REPORT_H_
#define KVRAID_KVRAID_GC_SHORTAGE_REPORT_H_

#include <map>
#include <string>
#include <vector>

#include "kvraid/gc/liveness_scan.h"

namespace kvraid {

// Remembers what each store's last liveness scan found, so that a refusal for
// lack of space can say what holds it. Thread-safe.
class ShortageReport {
 public:
  void SetHolders(InodeId store, const std::vector<SpaceHolder>& holders);
  // The store's garbage could not be collected.
  void OnFailure(InodeId store, const Status& status);

  // The NoSpace for someone who wanted `bytes`.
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
