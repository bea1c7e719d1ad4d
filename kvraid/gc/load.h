#ifndef KVRAID_KVRAID_GC_LOAD_H_
#define KVRAID_KVRAID_GC_LOAD_H_

#include <vector>

#include "kvraid/gc/census.h"

namespace kvraid {

// Some groups that are to be emptied, read and checked.
struct Load {
  static Load Read(const ValueStore& store,
                   const std::vector<GroupCount>& counts);

  Status status;
  std::vector<ChunkRead> chunks;
  std::vector<Candidate> candidates;  // They point into `chunks`.
  // A group with live records that cannot be read is not among these. It stays,
  // and a scrub will name it.
  std::vector<Group> whole;
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_GC_LOAD_H_
