// A database's transactions that are prepared, and neither committed nor rolled
// back. Only the WAL refers to their values, so no scan of the tree finds
// those. Their locations are listed here, for the liveness scan to keep them
// alive.

#ifndef KVRAID_MAPPING_TREE_PREPARED_H_
#define KVRAID_MAPPING_TREE_PREPARED_H_

#include <map>
#include <span>
#include <string>
#include <vector>

#include "devices/base/mutex.h"
#include "mapping/encoding/edits.h"

namespace kvraid {

// Thread-safe.
class PreparedTransactions {
 public:
  // Identifies a transaction. Its name cannot, because another transaction may
  // take the name before this one is removed.
  using Id = uint64_t;
  static constexpr Id kNone = 0;

  Id Add(std::string name, std::span<const Edit> edits);
  void Remove(Id id);
  // Returns the oldest transaction with that name, or kNone.
  Id Find(std::string_view name) const;

  bool empty() const;
  std::vector<Location> Locations() const;
  // Returns the most bytes that committing them all will add to the tree.
  uint64_t TreeBytes() const;

 private:
  struct Transaction {
    std::string name;
    std::vector<Location> locations;
    uint64_t tree_bytes = 0;
  };

  mutable Mutex mutex_;
  Id last_ GUARDED_BY(mutex_) = kNone;
  std::map<Id, Transaction> transactions_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_TREE_PREPARED_H_
