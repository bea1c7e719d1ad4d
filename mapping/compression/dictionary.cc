#include "mapping/compression/dictionary.h"

#include <array>

#include "devices/base/per_process.h"
#include "devices/base/random_id.h"
#include "mapping/compat/rocksdb_version.h"

namespace kvraid {
namespace {

struct SharedCache {
  const std::shared_ptr<rocksdb::Cache> cache =
      rocksdb::NewLRUCache(16 << 20, /*num_shard_bits=*/2);
};

void FreeDecompressor(void* decompressor) {
  delete static_cast<Decompressor*>(decompressor);
}

}  // namespace

Status Dictionary::Store(Packer& packer, uint32_t family,
                         SpacePriority priority, DictionaryId* id) {
  MutexLock lock(mutex_);
  if (!id_) {
    Location location;
    GroupPin pin;
    KVRAID_RETURN_IF_ERROR(packer.Append(
        {.column_family = family, .is_dictionary = true, .value = bytes_},
        &location, &pin, priority));
    id_ = {location.group, location.size};
    pin_ = std::move(pin);
    std::string().swap(bytes_);
  }
  *id = id_;
  return Status::OK();
}

DictionaryCache::DictionaryCache() : salt_(RandomId()) {}

Status DictionaryCache::Decompress(const Record& record,
                                   absl::FunctionRef<void(RecordRead&)> read,
                                   std::string* value) const {
  if (!record.dictionary)
    return Decompressor::Plain(record.compression)
        .Decompress(record.value, value);
  rocksdb::Cache& cache = *PerProcess<SharedCache>().cache;
  const CacheKey key{{salt_, record.dictionary.group}};
  if (rocksdb::Cache::Handle* handle = cache.Lookup(key)) {
    Status status = static_cast<const Decompressor*>(cache.Value(handle))
                        ->Decompress(record.value, value);
    cache.Release(handle);
    return status;
  }

  RecordRead stored{Location::Of(record.dictionary)};
  read(stored);
  KVRAID_RETURN_IF_ERROR(stored.status);
  std::unique_ptr<Decompressor> decompressor =
      Decompressor::New(record.compression, stored.record.value);
  KVRAID_RETURN_IF_ERROR(decompressor->Decompress(record.value, value));
  const size_t charge = decompressor->MemoryUsage();
  GiveToCache<FreeDecompressor>(cache, key, decompressor.release(), charge);
  return Status::OK();
}

}  // namespace kvraid
