#ifndef KVRAID_MAPPING_GC_IMAGE_SCAN_H_
#define KVRAID_MAPPING_GC_IMAGE_SCAN_H_

#include <map>
#include <string>

#include "kvraid/gc/liveness_scan.h"
#include "mapping/gc/directory_image.h"

namespace rocksdb {
class Comparator;
}

namespace kvraid {

// By the name of the column family, and their own. Two that order keys
// differently may have one name.
using Comparators =
    std::map<std::pair<std::string, std::string>, const rocksdb::Comparator*>;

// Gives `scan` the locations that the database in `image` has, as part of the
// view that it is on. If the database can be opened with RocksDB's own
// comparators or with `known` ones, those are exactly the live ones. Otherwise
// they are all that its files have.
Status CountImage(const DirectoryImage& image, const Comparators& known,
                  LivenessScan& scan);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_IMAGE_SCAN_H_
