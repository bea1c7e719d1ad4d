#include "mapping/value_cache.h"

#include <rocksdb/cache.h>

#include "devices/base/random_id.h"

namespace kvraid {
namespace {

using rocksdb::Cache;

// An entry is one allocation: the value's size, and the value.
std::string_view ValueIn(const void* entry) {
  const auto* bytes = static_cast<const char*>(entry);
  return {bytes + sizeof(uint32_t), LoadFixed<uint32_t>(bytes)};
}

Slice AsSlice(const std::array<uint64_t, 2>& key) {
  return {reinterpret_cast<const char*>(key.data()), sizeof key};
}

}  // namespace

ValueCache::ValueCache(std::shared_ptr<Cache> cache)
    : cache_(std::move(cache)), salt_{RandomId(), RandomId()} {}

bool ValueCache::Find(const Location& location,
                      rocksdb::PinnableSlice* value) const {
  Cache::Handle* handle =
      cache_ ? cache_->Lookup(AsSlice(KeyOf(location))) : nullptr;
  if (handle == nullptr) return false;
  value->PinSlice(
      ValueIn(cache_->Value(handle)),
      [](void* cache, void* pinned) {
        static_cast<Cache*>(cache)->Release(
            static_cast<Cache::Handle*>(pinned));
      },
      cache_.get(), handle);
  return true;
}

void ValueCache::Offer(const Location& location, std::string_view value) {
  if (!cache_) return;
  const Key key = KeyOf(location);
  if (!HasRoom(value.size())) {
    const size_t hash =
        std::hash<std::string_view>()(AsSlice(key).ToStringView());
    const auto fingerprint = static_cast<uint16_t>(hash >> 48);
    if (seen_[hash % seen_.size()].exchange(
            fingerprint, std::memory_order_relaxed) != fingerprint ||
        value.size() > cache_->GetCapacity() / 256) {
      return;
    }
  }
  const size_t size = sizeof(uint32_t) + value.size();
  char* entry = new char[size];
  StoreFixed(entry, static_cast<uint32_t>(value.size()));
  value.copy(entry + sizeof(uint32_t), value.size());
  // Without a handle, a refused entry is deleted by the cache.
  cache_
      ->Insert(
          AsSlice(key), entry, size,
          [](const Slice&, void* bytes) { delete[] static_cast<char*>(bytes); },
          nullptr, Cache::Priority::BOTTOM)
      .PermitUncheckedError();
}

ValueCache::Key ValueCache::KeyOf(const Location& location) const {
  return {salt_[0] ^ (uint64_t{location.offset} << 8 | location.chunk),
          salt_[1] ^ location.group};
}

bool ValueCache::HasRoom(size_t size) {
  constexpr uint32_t kOffersPerMeasurement = 256;  // It locks every shard.
  if (offers_++ % kOffersPerMeasurement == 0) {
    room_ = static_cast<int64_t>(cache_->GetCapacity() / 8 * 7 -
                                 cache_->GetUsage());
  }
  if (room_ < static_cast<int64_t>(size)) return false;
  room_ -= static_cast<int64_t>(size);
  return true;
}

}  // namespace kvraid
