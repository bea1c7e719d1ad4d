#include "mapping/gc/liveness.h"

#include <rocksdb/db.h>

#include <algorithm>
#include <mutex>
#include <thread>

#include "mapping/directory/database_directory.h"
#include "mapping/encoding/location_scan.h"
#include "mapping/encoding/merge_scope.h"

namespace kvraid {
namespace {

using Iterators = std::vector<std::shared_ptr<rocksdb::Iterator>>;
using Properties = rocksdb::DB::Properties;

// Compact() takes a tree or its memtables to be worth shrinking if they are at
// least 1/kWorthShrinking of the array.
constexpr int kWorthShrinking = 256;

Status CountAll(Iterators iterators, LivenessScan& scan) {
  const MergeScope probing(MergeScope::Mode::kProbe);
  for (std::shared_ptr<rocksdb::Iterator>& entries : iterators) {
    KVRAID_RETURN_IF_ERROR(ScanLocations(
        *entries,
        [&](const Location& location) { return scan.Count(location); }));
    entries.reset();  // It keeps files and memtables.
  }
  return Status::OK();
}

// Whether a scan has stopped at a key that RocksDB cannot merge.
bool IsUnmergeable(const Status& status) {
  return status.IsNotSupported() || status.IsInvalidArgument();
}

// Returns Busy if the MANIFEST has a change that readers do not see yet, as it
// does while RocksDB syncs the result of a compaction.
Status CheckManifestIsInstalled(rocksdb::DB& db) {
  std::vector<std::string> files;
  uint64_t installed = 0;
  KVRAID_RETURN_IF_ERROR(
      db.GetLiveFiles(files, &installed, /*flush_memtable=*/false));
  std::string current;
  KVRAID_RETURN_IF_ERROR(rocksdb::ReadFileToString(
      db.GetEnv(), PathIn(db.GetName(), kCurrentName), &current));
  const std::string manifest = "/" + std::string(ManifestNamedBy(current));
  uint64_t written = 0;
  if (std::ranges::count(files, manifest) == 0 ||
      !db.GetEnv()->GetFileSize(db.GetName() + manifest, &written).ok() ||
      written > installed)
    return Status::Busy("its tables are being changed");
  return Status::OK();
}

}  // namespace

// What Capture() fixed, for Count() to go through.
struct Liveness::Captured {
  std::vector<Location> prepared;
  // An iterator for each column family, with the family's id.
  std::vector<std::pair<uint32_t, std::shared_ptr<rocksdb::Iterator>>> latest;
  std::vector<PinnedStates::State> copies;
  uint64_t number = 0;  // The scan covers pinned states with lower numbers.
  bool has_unlogged_writes = false;
  bool has_failed_write = false;
  bool has_sealed_memtable = false;
};

void Liveness::Pause() {
  ++pauses_;
  cancel_ = true;
  const MutexLock until_it_has_ended(compacting_);
}

void Liveness::Stop() {
  if (flush_.valid()) flush_.wait();
}

void Liveness::AddComparators(Comparators* comparators) const {
  for (const auto& family : tree_.families().All()) {
    const rocksdb::Comparator* comparator = family->handle->GetComparator();
    comparators->try_emplace({family->handle->GetName(), comparator->Name()},
                             comparator);
  }
}

Status Liveness::Capture(Counter* counter) {
  pinned_states_.Sweep();
  auto captured = std::make_shared<Captured>();
  // This comes first, so that a transaction that is being committed is found
  // here or in the tree.
  captured->prepared = tree_.prepared().Locations();
  {
    const std::unique_lock no_new_pins(pinned_states_.new_pin_mutex());
    for (const auto& family : tree_.families().AllReadable())
      captured->latest.emplace_back(
          family->id,
          tree_.db().NewIterator(ScanOptions(), family->handle.get()));
    captured->copies = pinned_states_.Copies();
    captured->number = pinned_states_.TakeNumber();
    pinned_states_.RaiseNeededSequence();
  }
  captured->has_unlogged_writes = tree_.has_unlogged_writes();
  captured->has_failed_write = tree_.has_failed_write();
  captured->has_sealed_memtable =
      Property(Properties::kNumImmutableMemTable) > 0;
  *counter = [this, captured](const Context& context, LivenessScan& scan) {
    return Count(*captured, context, scan);
  };
  return read_only_ ? Status::OK() : LogWrites();
}

Status Liveness::Count(Captured& captured, const Context& context,
                       LivenessScan& scan) {
  if (captured.has_unlogged_writes) {
    // A sealed memtable, once flushed, or a copy that began after the capture
    // may have a state that is neither the latest nor in the directory's image.
    const std::unique_lock no_listing(pinned_states_.new_pin_mutex());
    if (captured.has_sealed_memtable ||
        pinned_states_.last_copy() > captured.number)
      return Status::Busy(context.name,
                          "writes without a WAL wait for a flush");
  }
  scan.BeginHolder((read_only_ ? "" : "live data in ") + context.name);
  // Going through the families may take so long that a copy is made in every
  // scan. So if the image is likely to be needed, this comes first.
  const bool relies_on_directory =
      needs_image_ && RelyOnDirectory(captured).ok();
  Status unmergeable;
  std::vector<uint32_t> unscanned;
  for (auto& [family, entries] : captured.latest) {
    const Status status = CountAll({std::exchange(entries, nullptr)}, scan);
    if (status.ok()) continue;
    if (!IsUnmergeable(status)) return WithContext(context.name, status);
    unmergeable = status;
    unscanned.push_back(family);
  }
  needs_image_ =
      !unscanned.empty() && !read_only_ && !captured.has_unlogged_writes;
  if (!unscanned.empty()) {
    if (needs_image_ && !relies_on_directory)
      KVRAID_RETURN_IF_ERROR(
          WithContext(context.name, RelyOnDirectory(captured)));
    if (!needs_image_ || !DirectoryHas(unscanned))
      return WithContext(context.name, unmergeable);
    scan.MarkApproximate();
    KVRAID_RETURN_IF_ERROR(context.count_directory());
  } else if (captured.has_unlogged_writes || captured.has_failed_write) {
    scan.BeginHolder(
        "what a crash would take " + context.name +
        " back to, since some of its writes have no WAL or have failed");
    KVRAID_RETURN_IF_ERROR(context.count_directory());
  }
  if (!captured.prepared.empty())
    scan.BeginHolder("the prepared transactions or ingestions of " +
                     context.name);
  for (const Location& location : captured.prepared) scan.Count(location);
  return WithContext(context.name, CountPinnedStates(captured, context, scan));
}

bool Liveness::DirectoryHas(const std::vector<uint32_t>& families) const {
  // A family that has been dropped is read through its handles, and the
  // directory knows nothing of it.
  return !tree_.has_failed_write() &&
         std::ranges::all_of(families, [this](uint32_t family) {
           return tree_.families().Find(family) != nullptr;
         });
}

Status Liveness::RelyOnDirectory(Captured& captured) {
  // A change reaches the WAL or the MANIFEST before readers see it.
  if (!tree_.AwaitChanges()) return Status::Busy("a write is under way");
  KVRAID_RETURN_IF_ERROR(CheckManifestIsInstalled(tree_.db()));
  const std::unique_lock no_new_pins(pinned_states_.new_pin_mutex());
  // A copy that has begun and ended since the capture may be older than the
  // image, and yet have had no directory when that was taken.
  if (pinned_states_.last_copy() > captured.number)
    return Status::Busy("it has just been copied");
  // The image is later than the capture, so it is the readers of this moment
  // that matter. One that begins afterwards sees no more than the image has.
  captured.number = pinned_states_.TakeNumber();
  pinned_states_.RaiseNeededSequence();
  return Status::OK();
}

Status Liveness::CountPinnedStates(Captured& captured, const Context& context,
                                   LivenessScan& scan) {
  const auto begin = [&](const PinnedStates::State& state) {
    scan.BeginHolder(state.kind + (" of " + context.name), state.since);
  };
  for (const PinnedStates::State& copy : captured.copies) {
    for (const DirectoryImage& image : copy.images) {
      begin(copy);
      KVRAID_RETURN_IF_ERROR(CountImage(image, context.comparators, scan));
    }
  }
  // Snapshots and iterators are looked up only at this point, since most of
  // those that existed at the capture have ended by then and need no scan.
  PinnedStates::State state;
  Iterators iterators;
  for (uint64_t cursor = 0; pinned_states_.NextUncounted(
           captured.number, &cursor, &state, &iterators);) {
    begin(state);
    KVRAID_RETURN_IF_ERROR(
        WithContext(state.kind, CountAll(std::move(iterators), scan)));
  }
  return Status::OK();
}

void Liveness::Flush(const LivenessScan& scan) {
  constexpr std::chrono::seconds kTimeout{3};
  constexpr std::chrono::milliseconds kPause{1};
  const auto has_begun = [this] {
    return flush_.wait_for(Clock::duration::zero()) ==
           std::future_status::ready;
  };
  // RocksDB asserts if a memtable with a range deletion fails to flush twice.
  if (!tree_.has_unlogged_writes() || !array_.Failure().ok() || paused() ||
      (flush_.valid() && !has_begun()))
    return;
  // If the flush fails or times out, the scan only keeps more records.
  tree_
      .FlushBy([&] {
        flush_ = std::async(std::launch::async,
                            [this] { return tree_.FlushAll(/*wait=*/false); });
        for (const Deadline end = Clock::now() + kTimeout;
             !has_begun() || Property(Properties::kNumImmutableMemTable) > 0;) {
          if (Clock::now() > end || !scan.GoesOn()) return Status::TimedOut();
          std::this_thread::sleep_for(kPause);
        }
        return flush_.get();
      })
      .PermitUncheckedError();
}

Status Liveness::LogWrites() {
  KVRAID_RETURN_IF_ERROR(array_.Failure());
  return tree_.db().FlushWAL(/*sync=*/false);
}

void Liveness::DropDead(
    const std::function<bool(std::string_view key)>& is_suspect,
    std::vector<LocatedRecord>* records) {
  if (!CanProbe()) return;
  std::vector<LocatedRecord> left;
  std::shared_ptr<const Family> family;
  for (const LocatedRecord& located : *records) {
    if (is_suspect(located.record.key)) {
      if (!family || family->id != located.record.column_family)
        family = tree_.families().FindReadable(located.record.column_family);
      std::optional<StoredValue> now;
      if (!family || (tree_.Probe(*family, located.record.key, &now).ok() &&
                      (!now || now->location != located.location)))
        continue;
    }
    left.push_back(located);
  }
  if (left.size() == records->size()) return;
  {
    // A state that is pinned after this point is no older than what the lookups
    // saw.
    const std::unique_lock no_new_pins(pinned_states_.new_pin_mutex(),
                                       std::try_to_lock);
    if (!no_new_pins || !CanProbe()) return;
    pinned_states_.RaiseNeededSequence();
  }
  if (LogWrites().ok()) *records = std::move(left);
}

void Liveness::Compact() {
  MutexLock lock(compacting_);
  cancel_ = false;
  const Deadline start = Clock::now();
  if (paused() || start < next_compaction_ || !array_.Failure().ok()) return;
  const uint64_t least = array_.DataCapacity() / kWorthShrinking;
  // If a flush or compaction fails, the caller finds no more room, and says so.
  if (tree_.has_unlogged_writes() || tree_.archives_wals() ||
      tree_.flush_grows() ||
      Property(Properties::kCurSizeAllMemTables) >= least)
    tree_.FlushAll(/*wait=*/true).PermitUncheckedError();
  // Archived WALs may have expired since the last liveness scan, so ask for
  // another.
  if (tree_.archives_wals()) ++tree_.changes();
  rocksdb::CompactRangeOptions options;
  options.allow_write_stall = true;
  options.exclusive_manual_compaction = false;
  options.canceled = &cancel_;
  const bool changed = tree_.changes() != compacted_changes_;
  for (const auto& family : tree_.families().All()) {
    uint64_t tables = 0;
    tree_.db().GetIntProperty(family->handle.get(),
                              Properties::kLiveSstFilesSize, &tables);
    // A compaction filter may go by the clock, and so drop more although
    // nothing has changed.
    if (!family->compacts || paused() ||
        !(family->filtered || (changed && tables >= least)))
      continue;
    if (const Status status = tree_.db().CompactRange(
            options, family->handle.get(), nullptr, nullptr);
        !status.ok() && !cancel_)
      array_.membership().events().Add(
          "a compaction to make room has failed: " + status.ToString());
  }
  compacted_changes_ = tree_.changes();
  // A writer that keeps trying must not keep a large tree compacting.
  if (const Clock::duration taken = Clock::now() - start;
      taken > std::chrono::seconds(5)) {
    next_compaction_ = Clock::now() + taken;
    array_.membership().events().Add(
        "compacting to make room was slow, so the next time is put off");
  }
}

Status Liveness::Persist() {
  KVRAID_RETURN_IF_ERROR(LogWrites());
  MutexLock lock(compacting_);
  if (!tree_.has_unlogged_writes()) return Status::OK();
  return paused()
             ? Status::Busy(
                   "it has writes without a WAL, and its flushes are paused")
             : tree_.FlushAll(/*wait=*/true);
}

uint64_t Liveness::Property(const std::string& name) const {
  uint64_t value = 0;
  tree_.db().GetAggregatedIntProperty(name, &value);
  return value;
}

}  // namespace kvraid
