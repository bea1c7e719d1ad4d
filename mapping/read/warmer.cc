#include "mapping/read/warmer.h"

#include <rocksdb/db.h>

#include <algorithm>

#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "mapping/compat/rocksdb_version.h"
#include "mapping/tree/table_sizes.h"

namespace kvraid {
namespace {

std::optional<Location> PlainLocation(const Slice& bytes) {
  const StoredValue stored = StoredValue::Decode(bytes.ToStringView());
  if (stored.kind != StoredValue::Kind::kLocation) return std::nullopt;
  return stored.location;
}

}  // namespace

void Warmer::OnRead() {
  if (has_other_reads_.load(std::memory_order_relaxed)) return;
  wants_tree_ = true;
  StartUnless(has_other_reads_);
}

void Warmer::OnMiss() {
  if (!may_index_ || --misses_left_ > 0) return;
  std::atomic<bool> done = false;
  StartUnless(done);
}

void Warmer::Stop() {
  stopping_ = true;
  MutexLock lock(mutex_);
  if (thread_.joinable()) thread_.join();
}

void Warmer::StartUnless(std::atomic<bool>& done) {
  Mount* mount = values_.directory().mount.get();
  std::atomic<bool>& warming =
      mount != nullptr ? mount->warming() : own_warming_;
  if (done.load(std::memory_order_relaxed) ||
      warming.load(std::memory_order_relaxed) || warming.exchange(true))
    return;
  done = true;
  BackgroundWork::PrecedeStatics();
  MutexLock lock(mutex_);
  // Any earlier thread has cleared `warming`, and so is about to end.
  if (thread_.joinable()) thread_.join();
  std::thread thread;
  if (!stopping_) {
    CatchShortage("warming", [&] {
      thread = StartThread("kvraid-warm", [this, &warming] {
        Work();
        warming = false;
      });
      return Status::OK();
    }).PermitUncheckedError();
  }
  thread_ = std::move(thread);
  if (thread_.joinable()) return;
  misses_left_ = kFewestMisses;
  warming = false;
}

void Warmer::Work() {
  constexpr int64_t kMostMisses = 1 << 20;
  YieldToApplication();
  const BackgroundWork work;
  const bool due = misses_left_ <= 0;
  CatchShortage("warming", [&] {
    if (!GoesOn()) return Status::OK();
    const auto families = IndexedFamilies();
    if (families.empty() && due)
      misses_between_builds_ =
          std::min(2 * misses_between_builds_, kMostMisses);
    if (families.empty() || (due && !Index(families)) || wants_tree_)
      CacheTree();
    return Status::OK();
  }).PermitUncheckedError();
  if (due) misses_left_ = misses_between_builds_;
}

bool Warmer::GoesOn() const {
  return !stopping_ && BackgroundWork::IsAllowed();
}

std::vector<std::shared_ptr<const Family>> Warmer::IndexedFamilies() const {
  // With a strict limit on the block cache, the application's reads could fail
  // for want of the room that an index takes.
  if (!may_index_ || values_.cache().block_cache()->HasStrictCapacityLimit())
    return {};
  std::vector<std::shared_ptr<const Family>> families = tree_.families().All();
  std::erase_if(families, [this](const auto& family) {
    return !family->changes_only_by_writes() ||
           SeparatedRatio(tree_.db(), family->handle.get()) < 1;
  });
  return families;
}

bool Warmer::Index(std::span<const std::shared_ptr<const Family>> families) {
  constexpr uint64_t kLeastBytes = 4 << 10;
  const std::shared_ptr<rocksdb::Cache>& cache = values_.cache().block_cache();
  uint64_t present = 0;
  if (const auto index = tree_.fingerprints()) present = index->MemoryUsage();
  const uint64_t share =
      cache->GetCapacity() / 4 * FingerprintIndex::kQuartersOfCache + present;
  const uint64_t room =
      share - std::min<uint64_t>(share, cache->GetPinnedUsage());

  // An index for less than half of the keys is not worth its room. The keys are
  // counted by a scan, since RocksDB's estimate includes every version.
  const uint64_t most_keys = 2 * room / FingerprintIndex::kBytesPerKey;
  uint64_t keys = 0;
  Status status;
  for (const auto& family : families) {
    if (!status.ok()) break;
    status = tree_.Scan(*family, nullptr, nullptr,
                        [&](const Slice&, const Slice& bytes) {
                          keys += PlainLocation(bytes) ? 1 : 0;
                          return keys <= most_keys && GoesOn();
                        });
  }
  // Scanning 16 keys costs about as much as one Get(). This scan may have been
  // in vain, so the next is put off for longer each time.
  const auto scanned = static_cast<int64_t>(keys);
  misses_between_builds_ = std::max(
      kFewestMisses,
      std::clamp(2 * misses_between_builds_, scanned / 16, 4 * scanned));
  if (!status.ok()) return present > 0;
  const uint64_t bytes =
      std::min(room, std::max(kLeastBytes, (keys + keys / 8) *
                                               FingerprintIndex::kBytesPerKey));
  if (bytes <= present + present / 4) return present > 0;

  tree_.DropFingerprints();
  const std::shared_ptr<FingerprintIndex> index =
      FingerprintIndex::New(bytes, cache);
  if (!index || !tree_.UseFingerprints(index)) return false;
  return std::ranges::all_of(
      families, [&](const auto& family) { return Fill(*index, *family).ok(); });
}

Status Warmer::Fill(FingerprintIndex& index, const Family& family) {
  // The index refuses a location that a write may have superseded since the
  // scan began, so each scan is kept short.
  constexpr int kKeysPerScan = 16 << 10;
  for (std::optional<std::string> next;
       GoesOn() && tree_.fingerprints().get() == &index;) {
    const std::optional<std::string> first = std::exchange(next, std::nullopt);
    const Slice begin = first ? Slice(*first) : Slice();
    const uint64_t now = index.Now();
    int left = kKeysPerScan;
    Status status = tree_.Scan(
        family, first ? &begin : nullptr, nullptr,
        [&](const Slice& key, const Slice& bytes) {
          if (const std::optional<Location> location = PlainLocation(bytes))
            index.Offer({family.id, key.ToStringView()}, *location, now);
          if (--left == 0) next = key.ToString();
          return left > 0;
        });
    if (!next) return status;
  }
  return Status::Aborted();
}

void Warmer::CacheTree() {
  if (std::exchange(cached_tree_, true) || !tree_.IsWorthCaching()) return;
  for (const auto& family : tree_.families().All()) {
    tree_
        .Scan(
            *family, nullptr, nullptr,
            [this](const Slice&, const Slice&) { return GoesOn(); },
            /*fill_cache=*/true)
        .PermitUncheckedError();
  }
}

}  // namespace kvraid
