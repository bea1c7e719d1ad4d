// Compresses and decompresses single values with Snappy, LZ4 or zstd. The bytes
// do not say which codec or dictionary made them: the record's header does. A
// compressed value is
//
//   Snappy:  its raw format
//   LZ4:     the value's size, a varint | one block
//   zstd:    one frame, which has the value's size and no dictionary id
//
// A dictionary is sample bytes for LZ4, and has zstd's own format for zstd.

#ifndef KVRAID_MAPPING_COMPRESSION_CODEC_H_
#define KVRAID_MAPPING_COMPRESSION_CODEC_H_

#include <memory>
#include <span>
#include <string>
#include <string_view>

#include "devices/base/buffer.h"
#include "kvraid/store/record.h"

namespace rocksdb {
struct ColumnFamilyOptions;
}

namespace kvraid {

struct CompressionMethod {
  // Returns the method of the level where plain RocksDB would keep most of the
  // family's values. Compression types that have no codec here get zstd.
  static CompressionMethod Of(const rocksdb::ColumnFamilyOptions& options);
  // Returns the nearest method that can use a dictionary. Snappy cannot, and so
  // gives way to LZ4, which is about as fast.
  CompressionMethod WithDictionary() const;
  bool operator==(const CompressionMethod&) const = default;

  Compression compression = Compression::kNone;
  // The codec's level. For LZ4, a number above 0 is a level of LZ4HC, and any
  // other is the acceleration, negated.
  int level = 0;
};

// Compresses by one method, with one dictionary or none. Thread-safe.
class Compressor {
 public:
  static std::unique_ptr<Compressor> New(CompressionMethod method,
                                         std::string_view dictionary = {});
  virtual ~Compressor() = default;

  // Returns the compressed value, or an empty buffer unless that saves more
  // than an eighth. RocksDB asks the same of a block.
  Buffer Compress(std::string_view value) const;

 private:
  // Returns the compressed value, or an empty buffer if that would be more than
  // `most` bytes.
  virtual Buffer CompressWithin(std::string_view value, size_t most) const = 0;
};

// Undoes the work of a Compressor that had the same dictionary. Thread-safe.
class Decompressor {
 public:
  static std::unique_ptr<Decompressor> New(Compression compression,
                                           std::string_view dictionary);
  // Returns the process's decompressor for values that have no dictionary.
  static const Decompressor& Plain(Compression compression);
  virtual ~Decompressor() = default;

  // Returns Corruption if `bytes` are not a value in this codec's format.
  Status Decompress(std::string_view bytes, std::string* value) const;
  virtual size_t MemoryUsage() const { return 0; }

 private:
  virtual bool TryDecompress(std::string_view bytes,
                             std::string* value) const = 0;
};

// Returns a dictionary in which values can find matches with `content`. For
// zstd it also has entropy tables that are fitted to `samples`. Returns an
// empty string if there is too little content, or zstd has too few samples.
std::string MakeDictionary(Compression compression, std::string_view content,
                           std::span<const std::string> samples);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPRESSION_CODEC_H_
