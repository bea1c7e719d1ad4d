#include "mapping/encoding/location_scan.h"

#include <rocksdb/iterator.h>

#include "devices/base/progress.h"

namespace kvraid {

rocksdb::ReadOptions ScanOptions() {
  rocksdb::ReadOptions options;
  options.total_order_seek = true;
  options.fill_cache = false;
  options.readahead_size = 1 << 20;
  return options;
}

Status ScanLocations(rocksdb::Iterator& entries,
                     const std::function<bool(const Location&)>& visit) {
  for (entries.SeekToFirst(); entries.Valid(); entries.Next()) {
    const StoredValue stored =
        StoredValue::Decode(entries.value().ToStringView());
    if (stored.kind == StoredValue::Kind::kDamaged)
      return Status::Corruption("a location in the mapping is damaged");
    if (stored.has_location() && !visit(stored.location)) return Stopped();
  }
  return entries.status();
}

}  // namespace kvraid
