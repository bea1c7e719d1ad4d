// Brings a copy's values back into an array. A restored backup, or a checkpoint
// that was copied in from elsewhere, has its values in real value files.
// Adoption moves the live records from those into the store's groups, under the
// addresses that they already have, so nothing is written to the tree.

#ifndef KVRAID_MAPPING_VALUES_ADOPTION_H_
#define KVRAID_MAPPING_VALUES_ADOPTION_H_

#include "mapping/tree/tree.h"
#include "mapping/values/values.h"

namespace kvraid {

// Adopts the records of each value file that `values` has open, and then
// deletes that file. If it fails or is cut short, the remaining files stay
// readable, and the next open goes on with them.
//
// Call it before the database is given to the application.
Status AdoptValueFiles(const Tree& tree, Values& values,
                       rocksdb::FileSystem& files);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUES_ADOPTION_H_
