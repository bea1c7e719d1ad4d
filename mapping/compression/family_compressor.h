// Decides how one column family's values are compressed, and which of them are
// better left in the tree.
//
// Plain RocksDB compresses a block of values together. A get here reads one
// value, so a dictionary of earlier values stands in for its neighbours. The
// first dictionary is made from the first MiB of values, and a new one is tried
// each time that the total written has grown by an eighth (by 1 MiB at least,
// and 256 MiB at most). That training costs the writer a few milliseconds.
//
// Each training also measures how much better the values would compress in
// blocks. The larger that gain, the larger the values that are left in the
// tree.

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
  // With kNone, `bytes` is empty and the value is stored as it is.
  Compression compression = Compression::kNone;
  Buffer bytes;
  // The dictionary that was used, or null. Keep it until the tree has the
  // value's location, so that it is not collected.
  std::shared_ptr<Dictionary> dictionary;
};

// Thread-safe.
class FamilyCompressor {
 public:
  // The options of a column family that compression depends on.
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

  // Returns the form in which `value` is to be stored as a record. Returns
  // nullopt if it should stay in the tree, because a record of its own would
  // take too much more space. The sizes that stay scale with `inline_limit`.
  std::optional<CompressedValue> Compress(std::string_view key,
                                          std::string_view value,
                                          uint64_t inline_limit);

 private:
  static constexpr uint64_t kSamplingBytes = 1 << 20;

  // Saves CPU time where values seldom compress, by trying only a few of them.
  class Backoff {
   public:
    // Each value that compresses makes up for `credit` that do not.
    explicit Backoff(int credit) : credit_(credit) {}

    // Whether to try the next value.
    bool Allows();
    void Record(bool compressed);

   private:
    static constexpr int kMostFailures = 16;

    const int credit_;
    // Concurrent writers may lose an update of these, which does no harm.
    std::atomic<int> failures_ = 0;
    std::atomic<uint32_t> skipped_ = 0;
  };

  // What has been learnt from the values so far.
  struct Training {
    // Whether there has been a training yet.
    bool done = false;
    std::shared_ptr<Dictionary> dictionary;  // Null if none helps.
    // The size of values in records, over their size in the tree's blocks.
    double block_gain = 1;
  };
  struct Samples {
    std::vector<std::string> spread;  // Taken evenly from a MiB of values.
    uint64_t spread_bytes = 0;
    // The last puts of that MiB, of those that may stay in the tree.
    std::vector<SampledPut> last;
  };

  // Samples a put, trains if the samples are then complete, and returns the
  // latest training. `may_stay` says that the value is small enough to stay in
  // the tree.
  Training Observe(std::string_view key, std::string_view value, bool may_stay);
  // Makes a dictionary from `samples`, and measures their block gain. The
  // result keeps the `current` dictionary unless the new one is clearly better.
  Training Train(Samples samples, const Training& current) const;

  const Settings settings_;
  const std::unique_ptr<const Compressor> plain_;
  // For values that look like text, and for those that look random.
  Backoff text_backoff_{16};
  Backoff random_backoff_{2};

  Mutex mutex_;
  Training training_ GUARDED_BY(mutex_);
  // The bytes of values that have been observed, and the count of those at
  // which the next sampling begins.
  uint64_t observed_ GUARDED_BY(mutex_) = 0;
  uint64_t sampling_from_ GUARDED_BY(mutex_) = 0;
  Samples samples_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPRESSION_FAMILY_COMPRESSOR_H_
