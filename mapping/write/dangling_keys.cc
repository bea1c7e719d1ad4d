#include "mapping/write/dangling_keys.h"

#include <rocksdb/comparator.h>

namespace kvraid {

Status PurgeDanglingKeys(Tree& tree, const Values& values, const Family& family,
                         const KeyRange& range) {
  constexpr size_t kReadsPerRound = 128;
  constexpr uint64_t kBytesPerRound = 8 << 20;
  std::vector<std::string> keys;
  std::vector<RecordRead> reads;
  uint64_t bytes = 0;
  Status status;
  const auto purge = [&] {
    values.Read(reads);
    for (size_t i = 0; i < reads.size() && status.ok(); ++i) {
      if (reads[i].status.IsNotFound())
        status = tree.DeleteIfAt(family, keys[i], reads[i].location);
    }
    keys.clear();
    reads.clear();
    bytes = 0;
    return status.ok();
  };
  bool past_the_end = false;
  const Status scanned = tree.Scan(
      family, range.start, nullptr, [&](const Slice& key, const Slice& value) {
        past_the_end =
            range.limit != nullptr &&
            family.handle->GetComparator()->Compare(key, *range.limit) > 0;
        const StoredValue stored = StoredValue::Decode(value.ToStringView());
        if (past_the_end || !stored.has_location()) return !past_the_end;
        keys.push_back(key.ToString());
        reads.push_back({stored.location});
        bytes += stored.location.size;
        return (reads.size() < kReadsPerRound && bytes < kBytesPerRound) ||
               purge();
      });
  KVRAID_RETURN_IF_ERROR(status);
  if (!past_the_end) KVRAID_RETURN_IF_ERROR(scanned);
  purge();
  return status;
}

}  // namespace kvraid
