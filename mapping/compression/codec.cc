#include "mapping/compression/codec.h"

#include <lz4.h>
#include <lz4hc.h>
#include <rocksdb/options.h>
#include <snappy.h>
#include <zdict.h>
#include <zstd.h>

#include <algorithm>
#include <new>
#include <vector>

#include "devices/base/mutex.h"
#include "devices/base/per_process.h"

namespace kvraid {
namespace {

// Owns an object of zstd's, which is null if there was no memory for it.
template <typename Object, size_t (*kFree)(Object*)>
struct ZstdFree {
  void operator()(Object* object) const { kFree(object); }
};
template <typename Object, size_t (*kFree)(Object*)>
using ZstdPtr = std::unique_ptr<Object, ZstdFree<Object, kFree>>;

// A pool of zstd contexts. A context is too slow to set up for each value, and
// too large to keep for each of the application's threads.
template <typename Context, Context* (*kCreate)(), size_t (*kFree)(Context*),
          size_t (*kSizeOf)(const Context*)>
class ContextPool {
 public:
  ZstdPtr<Context, kFree> Take() {
    if (MutexLock lock(mutex_); !idle_.empty()) {
      ZstdPtr<Context, kFree> context = std::move(idle_.back());
      idle_.pop_back();
      idle_bytes_ -= kSizeOf(context.get());
      return context;
    }
    ZstdPtr<Context, kFree> context(kCreate());
    if (!context) throw std::bad_alloc();
    return context;
  }

  void Give(ZstdPtr<Context, kFree> context) {
    constexpr size_t kMostIdleBytes = 8 << 20;
    const size_t size = kSizeOf(context.get());
    MutexLock lock(mutex_);
    if (idle_bytes_ + size > kMostIdleBytes) return;
    idle_bytes_ += size;
    idle_.push_back(std::move(context));
  }

 private:
  Mutex mutex_;
  std::vector<ZstdPtr<Context, kFree>> idle_ GUARDED_BY(mutex_);
  size_t idle_bytes_ GUARDED_BY(mutex_) = 0;
};

class ZstdCompressor : public Compressor {
 public:
  ZstdCompressor(int level, std::string_view dictionary) : level_(level) {
    if (dictionary.empty()) return;
    dictionary_.reset(
        ZSTD_createCDict(dictionary.data(), dictionary.size(), level));
    if (!dictionary_) throw std::bad_alloc();
  }

 private:
  using Pool =
      ContextPool<ZSTD_CCtx, ZSTD_createCCtx, ZSTD_freeCCtx, ZSTD_sizeof_CCtx>;

  Buffer CompressWithin(std::string_view value, size_t most) const override {
    // zstd may need more room while it works than its result takes.
    const Buffer bytes(ZSTD_compressBound(value.size()));
    auto context = PerProcess<Pool>().Take();
    ZSTD_CCtx_setParameter(context.get(), ZSTD_c_compressionLevel, level_);
    ZSTD_CCtx_setParameter(context.get(), ZSTD_c_dictIDFlag, 0);
    ZSTD_CCtx_refCDict(context.get(), dictionary_.get());
    const size_t size = ZSTD_compress2(
        context.get(), bytes.data(), bytes.size(), value.data(), value.size());
    ZSTD_CCtx_reset(context.get(), ZSTD_reset_session_and_parameters);
    PerProcess<Pool>().Give(std::move(context));
    return ZSTD_isError(size) != 0 || size > most ? Buffer()
                                                  : bytes.Part(0, size);
  }

  const int level_;
  ZstdPtr<ZSTD_CDict, ZSTD_freeCDict> dictionary_;
};

class ZstdDecompressor : public Decompressor {
 public:
  explicit ZstdDecompressor(std::string_view dictionary)
      : dictionary_(dictionary.empty() ? nullptr
                                       : ZSTD_createDDict(dictionary.data(),
                                                          dictionary.size())),
        usable_(dictionary.empty() || dictionary_) {}

  size_t MemoryUsage() const override {
    return ZSTD_sizeof_DDict(dictionary_.get());
  }

 private:
  using Pool =
      ContextPool<ZSTD_DCtx, ZSTD_createDCtx, ZSTD_freeDCtx, ZSTD_sizeof_DCtx>;

  bool TryDecompress(std::string_view bytes,
                     std::string* value) const override {
    // The two error codes are the largest numbers, so they fail the size check.
    const uint64_t size = ZSTD_getFrameContentSize(bytes.data(), bytes.size());
    if (!usable_ || size > kMaxValueSize) return false;
    value->resize(size);
    auto context = PerProcess<Pool>().Take();
    const size_t made = ZSTD_decompress_usingDDict(
        context.get(), value->data(), size, bytes.data(), bytes.size(),
        dictionary_.get());
    PerProcess<Pool>().Give(std::move(context));
    return made == size;
  }

  const ZstdPtr<ZSTD_DDict, ZSTD_freeDDict> dictionary_;
  const bool usable_;
};

class Lz4Compressor : public Compressor {
 public:
  Lz4Compressor(int level, std::string_view dictionary)
      : level_(level), dictionary_(dictionary) {
    if (dictionary_.empty()) return;
    const auto size = static_cast<int>(dictionary_.size());
    if (level_ > 0) {
      thorough_ = std::make_unique<LZ4_streamHC_t>();
      LZ4_initStreamHC(thorough_.get(), sizeof *thorough_);
      LZ4_resetStreamHC_fast(thorough_.get(), level_);
      LZ4_loadDictHC(thorough_.get(), dictionary_.data(), size);
    } else {
      fast_ = std::make_unique<LZ4_stream_t>();
      LZ4_initStream(fast_.get(), sizeof *fast_);
      LZ4_loadDict(fast_.get(), dictionary_.data(), size);
    }
  }

 private:
  Buffer CompressWithin(std::string_view value, size_t most) const override {
    const size_t head = VarintSize(value.size());
    if (most <= head) return {};
    const Buffer bytes(most);
    const int size = Block(value, StoreVarint(bytes.data(), value.size()),
                           static_cast<int>(most - head));
    return size > 0 ? bytes.Part(0, head + size) : Buffer();
  }

  // Compresses `value` into one LZ4 block at `out`. Returns its size, or 0 if
  // it does not fit in `room` bytes. Compressing changes a stream, so each
  // value gets a copy of the stream that has the dictionary loaded.
  int Block(std::string_view value, char* out, int room) const {
    const char* in = value.data();
    const auto size = static_cast<int>(value.size());
    if (thorough_) {
      const auto stream = std::make_unique<LZ4_streamHC_t>(*thorough_);
      return LZ4_compress_HC_continue(stream.get(), in, out, size, room);
    }
    if (fast_) {
      const auto stream = std::make_unique<LZ4_stream_t>(*fast_);
      return LZ4_compress_fast_continue(stream.get(), in, out, size, room,
                                        -level_);
    }
    return level_ > 0 ? LZ4_compress_HC(in, out, size, room, level_)
                      : LZ4_compress_fast(in, out, size, room, -level_);
  }

  const int level_;
  const std::string dictionary_;  // The streams point into it.
  std::unique_ptr<LZ4_stream_t> fast_;
  std::unique_ptr<LZ4_streamHC_t> thorough_;
};

class Lz4Decompressor : public Decompressor {
 public:
  explicit Lz4Decompressor(std::string_view dictionary)
      : dictionary_(dictionary) {}

  size_t MemoryUsage() const override { return dictionary_.size(); }

 private:
  bool TryDecompress(std::string_view bytes,
                     std::string* value) const override {
    Decoder in(bytes);
    const uint64_t size = in.Varint();
    if (!in.ok() || size > kMaxValueSize) return false;
    value->resize(size);
    return LZ4_decompress_safe_usingDict(
               in.rest().data(), value->data(),
               static_cast<int>(in.rest().size()), static_cast<int>(size),
               dictionary_.data(),
               static_cast<int>(dictionary_.size())) == static_cast<int>(size);
  }

  const std::string dictionary_;
};

class SnappyCompressor : public Compressor {
  Buffer CompressWithin(std::string_view value, size_t most) const override {
    const Buffer bytes(snappy::MaxCompressedLength(value.size()));
    size_t size = 0;
    snappy::RawCompress(value.data(), value.size(), bytes.data(), &size);
    return size > most ? Buffer() : bytes.Part(0, size);
  }
};

class SnappyDecompressor : public Decompressor {
  bool TryDecompress(std::string_view bytes,
                     std::string* value) const override {
    size_t size = 0;
    return snappy::GetUncompressedLength(bytes.data(), bytes.size(), &size) &&
           size <= kMaxValueSize &&
           snappy::Uncompress(bytes.data(), bytes.size(), value);
  }
};

bool Compresses(rocksdb::CompressionType type) {
  return type != rocksdb::kNoCompression &&
         type != rocksdb::kDisableCompressionOption;
}

CompressionMethod MethodOf(rocksdb::CompressionType type, int level) {
  constexpr int kFastestLz4 = -65537;
  const bool usual =
      level == rocksdb::CompressionOptions::kDefaultCompressionLevel;
  if (!Compresses(type)) return {};
  switch (type) {
    case rocksdb::kSnappyCompression:
      return {Compression::kSnappy};
    // As in RocksDB 11.8, these two differ only in their default levels.
    case rocksdb::kLZ4Compression:
      return {Compression::kLz4, usual ? -1 : std::max(level, kFastestLz4)};
    case rocksdb::kLZ4HCCompression:
      return {Compression::kLz4,
              usual ? LZ4HC_CLEVEL_DEFAULT : std::max(level, kFastestLz4)};
    case rocksdb::kZSTD:
      return {Compression::kZstd, usual ? ZSTD_CLEVEL_DEFAULT : level};
    default:  // The levels of other types are on other scales.
      return {Compression::kZstd, ZSTD_CLEVEL_DEFAULT};
  }
}

}  // namespace

CompressionMethod CompressionMethod::Of(
    const rocksdb::ColumnFamilyOptions& options) {
  const int level = options.compression_opts.level;
  if (options.enable_blob_files && Compresses(options.blob_compression_type)) {
    return MethodOf(options.blob_compression_type,
                    rocksdb::CompressionOptions::kDefaultCompressionLevel);
  }
  if (Compresses(options.bottommost_compression)) {
    const rocksdb::CompressionOptions& own =
        options.bottommost_compression_opts;
    return MethodOf(options.bottommost_compression,
                    own.enabled ? own.level : level);
  }
  const std::vector<rocksdb::CompressionType>& types =
      options.compression_per_level;
  const auto last = std::find_if(types.rbegin(), types.rend(), Compresses);
  return types.empty()          ? MethodOf(options.compression, level)
         : last != types.rend() ? MethodOf(*last, level)
                                : CompressionMethod();
}

CompressionMethod CompressionMethod::WithDictionary() const {
  return compression == Compression::kSnappy
             ? CompressionMethod{Compression::kLz4, -1}
             : *this;
}

std::unique_ptr<Compressor> Compressor::New(CompressionMethod method,
                                            std::string_view dictionary) {
  if (method.compression == Compression::kZstd)
    return std::make_unique<ZstdCompressor>(method.level, dictionary);
  if (method.compression == Compression::kLz4)
    return std::make_unique<Lz4Compressor>(method.level, dictionary);
  return std::make_unique<SnappyCompressor>();
}

Buffer Compressor::Compress(std::string_view value) const {
  if (value.empty()) return {};
  return CompressWithin(value, value.size() - value.size() / 8 - 1);
}

std::unique_ptr<Decompressor> Decompressor::New(Compression compression,
                                                std::string_view dictionary) {
  if (compression == Compression::kZstd)
    return std::make_unique<ZstdDecompressor>(dictionary);
  if (compression == Compression::kLz4)
    return std::make_unique<Lz4Decompressor>(dictionary);
  return std::make_unique<SnappyDecompressor>();
}

const Decompressor& Decompressor::Plain(Compression compression) {
  // They are never freed, since reads may go on while the process exits.
  static const Decompressor* const zstd = New(Compression::kZstd, {}).release();
  static const Decompressor* const lz4 = New(Compression::kLz4, {}).release();
  static const Decompressor* const snappy =
      New(Compression::kSnappy, {}).release();
  return *(compression == Compression::kZstd  ? zstd
           : compression == Compression::kLz4 ? lz4
                                              : snappy);
}

Status Decompressor::Decompress(std::string_view bytes,
                                std::string* value) const {
  if (TryDecompress(bytes, value)) return Status::OK();
  value->clear();
  return Status::Corruption("a value cannot be uncompressed");
}

std::string MakeDictionary(Compression compression, std::string_view content,
                           std::span<const std::string> samples) {
  constexpr size_t kRoomForTables = 512;
  if (compression != Compression::kZstd) return std::string(content);
  std::string joined;
  std::vector<size_t> sizes;
  for (const std::string& sample : samples) {
    joined += sample;
    sizes.push_back(sample.size());
  }
  std::string dictionary(content.size() + kRoomForTables, '\0');
  const size_t size = ZDICT_finalizeDictionary(
      dictionary.data(), dictionary.size(), content.data(), content.size(),
      joined.data(), sizes.data(), static_cast<unsigned>(sizes.size()), {});
  dictionary.resize(ZDICT_isError(size) != 0 ? 0 : size);
  return dictionary;
}

}  // namespace kvraid
