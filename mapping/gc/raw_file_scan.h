// The fallback for scanning an image that RocksDB cannot read as a database, as
// when its comparator is unknown. It reads the files one by one, which needs no
// order of the keys. The price is that a record passes for live until a
// compaction has dropped its location.

#ifndef KVRAID_MAPPING_GC_RAW_FILE_SCAN_H_
#define KVRAID_MAPPING_GC_RAW_FILE_SCAN_H_

#include "kvraid/gc/liveness_scan.h"
#include "mapping/gc/directory_image.h"

namespace rocksdb {
struct Options;
}

namespace kvraid {

// Gives `scan` every location in the tables of `image`, and those in its WALs
// that no later write of the same key supersedes. Returns NotSupported if
// locations may be where it cannot read them: in blob files or a compressed
// WAL. The Env of `options` must be the one that DirectoryImage::Read() gives.
Status CountEveryLocation(const DirectoryImage& image,
                          const rocksdb::Options& options, LivenessScan& scan);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_RAW_FILE_SCAN_H_
