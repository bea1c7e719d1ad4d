#ifndef KVRAID_MAPPING_COMPRESSION_FAMILY_COMPRESSOR_H_
#define KVRAID_MAPPING_COMPRESSION_FAMILY_COMPRESSOR_H_

#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "mapping/compression/block_gain.h"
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
// At the same times it measures what the values would gain from neighbours. The
// more that is, the larger the values that it leaves in the tree.
//
// Thread-safe.
class FamilyCompressor {
 public:
  // What it follows of a column family's options.
  struct Settings {
    static Settings Of(const rocksdb::ColumnFamilyOptions& options);
    bool operator==(const Settings&) const = default;

    CompressionMethod method;
    size_t block_size = 0;
    bool blocks_have_dictionary = false;
  };

  explicit FamilyCompressor(Settings settings)
      : settings_(settings), plain_(Compressor::New(settings.method)) {}

  const Settings& settings() const { return settings_; }

  // Nothing if the value should stay in the tree, as a record of its own would
  // take too much more space.
  std::optional<CompressedValue> Compress(std::string_view key,
                                          std::string_view value,
                                          uint64_t inline_limit);

 private:
  static constexpr uint64_t kSamplingBytes = 1 << 20;

  // Spares the processor where values seldom compress.
  class Backoff {
   public:
    // Each value that compresses makes up for `credit` that do not.
    explicit Backoff(int credit) : credit_(credit) {}

    // Whether to try the next value.
    bool Allows();
    void Record(bool compressed);

   private:
    static constexpr int kMostFailures = 16;

    // Writers that meet may lose a count, which does no harm.
    const int credit_;
    std::atomic<int> failures_ = 0;
    std::atomic<uint32_t> skipped_ = 0;
  };

  // What has been learnt from the values so far.
  struct Training {
    bool done = false;
    std::shared_ptr<Dictionary> dictionary;  // Null if none helps.
    // The size of values in records, over their size in the tree's blocks.
    double block_gain = 1;
  };
  struct Samples {
    std::vector<std::string> spread;  // From all over a MiB of values.
    uint64_t spread_bytes = 0;
    std::vector<SampledPut> last;  // The end of it, if they may stay.
  };

  // Takes note of a put, and trains if the samples are then complete.
  Training Observe(std::string_view key, std::string_view value, bool may_stay);
  // Keeps the `current` dictionary unless one of the `samples` beats it.
  Training Train(Samples samples, const Training& current) const;

  const Settings settings_;
  const std::unique_ptr<const Compressor> plain_;
  // For values that look like text, and for those that look random.
  Backoff text_backoff_{16};
  Backoff random_backoff_{2};

  Mutex mutex_;
  Training training_ GUARDED_BY(mutex_);
  // Bytes of values: so far, and at which the next samples begin.
  uint64_t observed_ GUARDED_BY(mutex_) = 0;
  uint64_t sampling_from_ GUARDED_BY(mutex_) = 0;
  Samples samples_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPRESSION_FAMILY_COMPRESSOR_H_
