#ifndef KVRAID_MAPPING_GC_RAW_FILE_SCAN_H_
#define KVRAID_MAPPING_GC_RAW_FILE_SCAN_H_

#include "kvraid/gc/liveness_scan.h"
#include "mapping/gc/directory_image.h"

namespace rocksdb {
struct Options;
}

namespace kvraid {

// Gives `scan` every location in the tables of `image`, and in its WALs those
// that no later write of the same key supersedes. That needs no order of the
// keys, but takes a record for live until a compaction has dropped its
// location. It refuses if locations may be elsewhere. The Env of `options`
// shows the image.
Status CountEveryLocation(const DirectoryImage& image,
                          const rocksdb::Options& options, LivenessScan& scan);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_RAW_FILE_SCAN_H_
