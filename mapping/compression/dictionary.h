// Stores compression dictionaries, and reads them back to decompress records.
//
// A dictionary is a large record in the database's own store, so whatever
// carries the values, such as a backup, carries it too. Each record that was
// compressed with a dictionary names it, and so does that record's location in
// the tree. The collector therefore finds the dictionary live for exactly as
// long as one of those records is.

#ifndef KVRAID_MAPPING_COMPRESSION_DICTIONARY_H_
#define KVRAID_MAPPING_COMPRESSION_DICTIONARY_H_

#include <absl/functional/function_ref.h>

#include <memory>
#include <optional>
#include <string>

#include "kvraid/store/packer.h"
#include "mapping/compression/codec.h"

namespace kvraid {

// A dictionary that values are being compressed with. It is stored when the
// first record needs it, and is not collected while this object exists.
// Thread-safe.
class Dictionary {
 public:
  Dictionary(CompressionMethod method, std::string bytes)
      : compression_(method.compression),
        compressor_(Compressor::New(method, bytes)),
        bytes_(std::move(bytes)) {}

  Compression compression() const { return compression_; }
  const Compressor& compressor() const { return *compressor_; }
  // Stores the dictionary as a record, unless that has been done, and sets
  // `id`. Every call must be given the same `packer`.
  Status Store(Packer& packer, uint32_t family, SpacePriority priority,
               DictionaryId* id);

 private:
  const Compression compression_;
  const std::unique_ptr<const Compressor> compressor_;
  Mutex mutex_;
  std::string bytes_ GUARDED_BY(mutex_);  // Emptied once it is stored.
  DictionaryId id_ GUARDED_BY(mutex_);
  GroupPin pin_ GUARDED_BY(mutex_);
};

// Decompresses one database's records. The dictionaries that it has read are
// kept in a cache of 16 MiB, which the whole process shares. Thread-safe.
class DictionaryCache {
 public:
  DictionaryCache();

  // Sets `value` to what the compressed `record` stands for. If the record's
  // dictionary is not cached, it calls `read` to read it, and returns any error
  // of that read.
  Status Decompress(const Record& record,
                    absl::FunctionRef<void(RecordRead&)> read,
                    std::string* value) const;

 private:
  // Keeps this database's cache keys apart from other databases'.
  const uint64_t salt_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPRESSION_DICTIONARY_H_
