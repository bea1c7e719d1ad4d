#include "mapping/write/dangling_keys.h"

#include <rocksdb/comparator.h>

#include "mapping/values/batched_reads.h"

namespace kvraid {

Status PurgeDanglingKeys(Tree& tree, const Values& values, const Family& family,
                         const KeyRange& range) {
  BatchedReads reads(values,
                     [&](const std::string& key, const RecordRead& read) {
                       return read.status.IsNotFound()
                                  ? tree.DeleteIfAt(family, key, read.location)
                                  : Status::OK();
                     });
  bool past_the_end = false;
  const Status scanned = tree.Scan(
      family, range.start, nullptr, [&](const Slice& key, const Slice& value) {
        past_the_end =
            range.limit != nullptr &&
            family.handle->GetComparator()->Compare(key, *range.limit) > 0;
        const StoredValue stored = StoredValue::Decode(value.ToStringView());
        if (past_the_end || !stored.has_location()) return !past_the_end;
        return reads.Add(stored.location, key.ToString());
      });
  KVRAID_RETURN_IF_ERROR(reads.Finish());
  return past_the_end ? Status::OK() : scanned;
}

}  // namespace kvraid
