#include "mapping/values/value_cache.h"

#include "devices/base/random_id.h"

namespace kvraid {
namespace {

using rocksdb::Cache;

// The header of a cached value. The key's bytes follow it in memory, and then
// the value's.
struct Entry {
  std::string_view key() const {
    return {reinterpret_cast<const char*>(this + 1), key_size};
  }
  std::string_view value() const { return {key().data() + key_size, size}; }

  Address address;
  uint32_t key_size;
  uint32_t size;
};

void FreeEntry(void* entry) { operator delete(entry); }

}  // namespace

ValueCache::ValueCache(std::shared_ptr<Cache> cache, RecentKeys* turned_away)
    : cache_(std::move(cache)),
      salt_{{RandomId(), RandomId()}},
      own_turned_away_(turned_away != nullptr ? 0 : RecentKeys::kUsualCount),
      turned_away_(turned_away != nullptr ? *turned_away : own_turned_away_) {}

bool ValueCache::Find(FamilyKey key, const Location& location,
                      rocksdb::PinnableSlice* value) const {
  Cache::Handle* handle = cache_ ? cache_->Lookup(CacheKeyOf(key)) : nullptr;
  if (handle == nullptr) return false;
  const auto& entry = *static_cast<const Entry*>(cache_->Value(handle));
  if (entry.address != location.address() || entry.key() != key.bytes) {
    cache_->Release(handle);
    return false;
  }
  value->PinSlice(
      entry.value(),
      [](void* cache, void* pinned) {
        static_cast<Cache*>(cache)->Release(
            static_cast<Cache::Handle*>(pinned));
      },
      cache_.get(), handle);
  return true;
}

void ValueCache::Offer(FamilyKey key, const Location& location,
                       std::string_view value) {
  if (!cache_) return;
  const CacheKey cache_key = CacheKeyOf(key);
  if (HasRoom(value.size()) ||
      (turned_away_.Repeats(cache_key[0]) && !IsTooLarge(value))) {
    Insert(cache_key, key.bytes, location, value);
  }
}

void ValueCache::Renew(FamilyKey key, const Location& location,
                       std::string_view value) {
  // Nothing is cached before the first offer, nor ever without a block cache.
  if (offers_ == 0) return;
  const CacheKey cache_key = CacheKeyOf(key);
  Cache::Handle* handle = cache_->Lookup(cache_key);
  if (handle == nullptr) return;
  cache_->Release(handle, /*erase_if_last_ref=*/true);
  if (!IsTooLarge(value)) Insert(cache_key, key.bytes, location, value);
}

CacheKey ValueCache::CacheKeyOf(FamilyKey key) const {
  return {{salt_[0] ^ std::hash<std::string_view>()(key.bytes),
           salt_[1] ^ key.family}};
}

bool ValueCache::IsTooLarge(std::string_view value) const {
  return value.size() > cache_->GetCapacity() / 256;
}

void ValueCache::Insert(const CacheKey& cache_key, std::string_view key,
                        const Location& location, std::string_view value) {
  const size_t size = sizeof(Entry) + key.size() + value.size();
  auto* entry = new (operator new(size))
      Entry{location.address(), static_cast<uint32_t>(key.size()),
            static_cast<uint32_t>(value.size())};
  char* bytes = reinterpret_cast<char*>(entry + 1);
  value.copy(bytes + key.copy(bytes, key.size()), value.size());
  GiveToCache<FreeEntry>(*cache_, cache_key, entry, size,
                         Cache::Priority::BOTTOM);
}

bool ValueCache::HasRoom(size_t size) {
  // Measuring locks every shard of the cache, so it is done seldom.
  constexpr uint32_t kOffersPerMeasurement = 256;
  if (offers_++ % kOffersPerMeasurement == 0) {
    room_ = static_cast<int64_t>(cache_->GetCapacity() / 8 * 7 -
                                 cache_->GetUsage());
  }
  if (room_ < static_cast<int64_t>(size)) return false;
  room_ -= static_cast<int64_t>(size);
  return true;
}

}  // namespace kvraid
