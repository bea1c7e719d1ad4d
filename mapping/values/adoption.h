#ifndef KVRAID_MAPPING_VALUES_ADOPTION_H_
#define KVRAID_MAPPING_VALUES_ADOPTION_H_

#include "mapping/tree/tree.h"
#include "mapping/values/values.h"

namespace kvraid {

// Takes the live records of a copy's value files into the array's groups, under
// the addresses that they have, and deletes each file as it is done. Nothing is
// written to the tree. If it is cut short, the next open goes on with it.
//
// Call it before the database is given to the application.
Status AdoptValueFiles(const Tree& tree, Values& values,
                       rocksdb::FileSystem& files);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUES_ADOPTION_H_
