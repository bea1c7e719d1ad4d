// Snappy, LZ4 and zstd for single values. A compressed value is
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
  // That of the level where plain RocksDB would keep most of the family's
  // values. Types that have no codec here get zstd.
  static CompressionMethod Of(const rocksdb::ColumnFamilyOptions& options);
  // The nearest method that can use a dictionary. Snappy cannot, and LZ4 is
  // about as fast.
  CompressionMethod WithDictionary() const;
  bool operator==(const CompressionMethod&) const = default;

  Compression compression = Compression::kNone;
  // For LZ4, a level of LZ4HC if it is above 0, and else minus the
  // acceleration.
  int level = 0;
};

// Compresses by one method, with one dictionary or none. Thread-safe.
class Compressor {
 public:
  static std::unique_ptr<Compressor> New(CompressionMethod method,
                                         std::string_view dictionary = {});
  virtual ~Compressor() = default;

  // Empty unless it saves an eighth, as RocksDB requires of a block.
  Buffer Compress(std::string_view value) const;

 private:
  // Returns the bytes, or none if they would be more than `most`.
  virtual Buffer CompressWithin(std::string_view value, size_t most) const = 0;
};

// Undoes that, given the same dictionary. Thread-safe.
class Decompressor {
 public:
  static std::unique_ptr<Decompressor> New(Compression compression,
                                           std::string_view dictionary);
  // The one for values that have no dictionary.
  static const Decompressor& Plain(Compression compression);
  virtual ~Decompressor() = default;

  // Corruption if `bytes` are not such a value.
  Status Decompress(std::string_view bytes, std::string* value) const;
  virtual size_t MemoryUsage() const { return 0; }

 private:
  virtual bool TryDecompress(std::string_view bytes,
                             std::string* value) const = 0;
};

// A dictionary in which values can find `content`, and which zstd's entropy
// coder fits to the `samples`. Empty if there are too few of either.
std::string MakeDictionary(Compression compression, std::string_view content,
                           std::span<const std::string> samples);

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPRESSION_CODEC_H_
