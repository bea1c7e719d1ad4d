// Scans a database that is known only by an image of its directory: a closed
// database, a copy, or the state that a crash would go back to. It opens the
// image read-only, and calls none of the application's code but comparators.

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

// Comparators, keyed by the name of the column family and then their own name.
// Their own name is not enough, since two that order keys differently may share
// it.
using Comparators =
    std::map<std::pair<std::string, std::string>, const rocksdb::Comparator*>;

// Gives `scan` the locations of the database in `image`, as part of the holder
// that the caller has begun. If the database can be read with RocksDB's own
// comparators or with `known` ones, those are exactly the live locations.
// Otherwise it falls back on CountEveryLocation().
Status CountImage(const DirectoryImage& image, const Comparators& known,
                  LivenessScan& scan);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_IMAGE_SCAN_H_
