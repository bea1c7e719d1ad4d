#ifndef KVRAID_MAPPING_COMPRESSION_FAMILY_COMPRESSOR_H_
#define KVRAID_MAPPING_COMPRESSION_FAMILY_COMPRESSOR_H_

#include <array>
#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "mapping/compression/dictionary.h"

namespace kvraid {

// The form in which a value is to be stored.
struct CompressedValue {
  Compression compression =
      Compression::kNone;  // With none, the value is stored as it is.
  Buffer bytes;
  // Keep it until the tree has the value's location.
  std::shared_ptr<Dictionary> dictionary;
};

// Decides how one column family's values are compressed, and which of them are
// better left in the tree.
//
// Plain RocksDB compresses a block of values together. A get here reads one
// value, so a dictionary of earlier values stands in for its neighbours. One is
// made of the first MiB that is written, and another is tried each time that
// has grown by an eighth. That costs the writer a few milliseconds.
//
// Thread-safe.
class FamilyCompressor {
 public:
  explicit FamilyCompressor(CompressionMethod method)
      : method_(method), plain_(Compressor::New(method)) {}

  CompressionMethod method() const { return method_; }

  // Nothing if the value should stay in the tree, as a record's header, key and
  // location would add too much to what is left of it.
  std::optional<CompressedValue> Compress(size_t key_size,
                                          std::string_view value,
                                          uint64_t inline_limit);

 private:
  static constexpr uint64_t kSamplingBytes = 1 << 20;

  // Spares the processor where values do not compress.
  class Backoff {
   public:
    // Whether to try the next value.
    bool Allows();
    void Note(bool compressed);

   private:
    std::atomic<uint32_t> failures_ = 0;  // In a row, with those not tried.
  };

  // Takes note of a value, and gives the dictionary for it, or null. Returns
  // whether any has been tried yet.
  bool Observe(std::string_view value, std::shared_ptr<Dictionary>* dictionary);
  // A dictionary of the `samples`, or null unless it beats the `current` one.
  std::shared_ptr<Dictionary> Train(std::vector<std::string> samples,
                                    const Dictionary* current) const;

  const CompressionMethod method_;
  const std::unique_ptr<const Compressor> plain_;
  // For values that look like text, and for those that look random.
  std::array<Backoff, 2> backoffs_;

  Mutex mutex_;
  std::shared_ptr<Dictionary> dictionary_ GUARDED_BY(mutex_);
  bool trained_ GUARDED_BY(mutex_) = false;
  // Bytes of values: so far, and at which the next samples begin.
  uint64_t observed_ GUARDED_BY(mutex_) = 0;
  uint64_t sampling_from_ GUARDED_BY(mutex_) = 0;
  std::vector<std::string> samples_ GUARDED_BY(mutex_);
  uint64_t sampled_ GUARDED_BY(mutex_) = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPRESSION_FAMILY_COMPRESSOR_H_
