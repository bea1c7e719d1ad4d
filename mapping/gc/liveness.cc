#include "mapping/gc/liveness.h"

#include <rocksdb/db.h>

#include <mutex>
#include <thread>

#include "mapping/callbacks/merge_operator.h"
#include "mapping/encoding/location_scan.h"

namespace kvraid {
namespace {

using Iterators = std::vector<std::shared_ptr<rocksdb::Iterator>>;
using Properties = rocksdb::DB::Properties;

// A tree or a memtable is worth the last resort if it is one part in this of
// the array.
constexpr int kWorthShrinking = 256;

Status CountAll(Iterators iterators, Census& census) {
  const MergeScope probing(MergeScope::Mode::kProbe);
  for (std::shared_ptr<rocksdb::Iterator>& entries : iterators) {
    KVRAID_RETURN_IF_ERROR(ScanLocations(
        *entries,
        [&](const Location& location) { return census.Count(location); }));
    entries.reset();  // It keeps files and memtables.
  }
  return Status::OK();
}

}  // namespace

struct Liveness::Moment {
  std::vector<Location> prepared;
  Iterators latest;
  std::vector<Views::View> copies;
  uint64_t number = 0;  // Views from before this are part of it.
  bool has_views = false;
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
  views_.Sweep();
  auto moment = std::make_shared<Moment>();
  // First, so that one that is being committed is found here or in the tree.
  moment->prepared = tree_.prepared().Locations();
  {
    const std::unique_lock no_new_views(views_.gate());
    for (const auto& family : tree_.families().AllReadable())
      moment->latest.emplace_back(
          tree_.db().NewIterator(ScanOptions(), family->handle.get()));
    moment->copies = views_.Copies();
    moment->number = views_.TakeNumber();
    moment->has_views = !views_.empty();
    views_.RelyOnWal();
  }
  moment->has_unlogged_writes = tree_.has_unlogged_writes();
  moment->has_failed_write = tree_.has_failed_write();
  moment->has_sealed_memtable = Property(Properties::kNumImmutableMemTable) > 0;
  *counter = [this, moment](const Context& context, Census& census) {
    return Count(*moment, context, census);
  };
  return read_only_ ? Status::OK() : LogWrites();
}

Status Liveness::Count(Moment& moment, const Context& context, Census& census) {
  if (moment.has_unlogged_writes) {
    // Either may have a state that is neither the latest nor in the directory.
    const std::unique_lock no_listing(views_.gate());
    if (moment.has_sealed_memtable || views_.last_copy() > moment.number)
      return Status::Busy(context.name,
                          "writes without a WAL wait for a flush");
  }
  census.BeginView((read_only_ ? "" : "live data in ") + context.name);
  Status status = CountAll(std::move(moment.latest), census);
  // RocksDB cannot step past a key that it cannot merge. The files can be read
  // all the same.
  if ((status.IsNotSupported() || status.IsInvalidArgument()) && !read_only_ &&
      !moment.has_views && !moment.has_unlogged_writes) {
    census.NoteGuess();
    return context.count_directory();
  }
  KVRAID_RETURN_IF_ERROR(WithContext(context.name, status));
  if (moment.has_unlogged_writes || moment.has_failed_write) {
    census.BeginView(
        "what a crash would take " + context.name +
        " back to, since some of its writes have no WAL or have failed");
    KVRAID_RETURN_IF_ERROR(context.count_directory());
  }
  if (!moment.prepared.empty())
    census.BeginView("the prepared transactions or ingestions of " +
                     context.name);
  for (const Location& location : moment.prepared) census.Count(location);
  return WithContext(context.name, CountViews(moment, context, census));
}

Status Liveness::CountViews(Moment& moment, const Context& context,
                            Census& census) {
  const auto begin = [&](const Views::View& view) {
    census.BeginView(view.kind + (" of " + context.name), view.since);
  };
  for (const Views::View& copy : moment.copies) {
    for (const DirectoryImage& image : copy.images) {
      begin(copy);
      KVRAID_RETURN_IF_ERROR(CountImage(image, context.comparators, census));
    }
  }
  // Most of those that were there have ended by now.
  Views::View view;
  Iterators iterators;
  for (uint64_t cursor = 0;
       views_.NextUncounted(moment.number, &cursor, &view, &iterators);) {
    begin(view);
    KVRAID_RETURN_IF_ERROR(CountAll(std::move(iterators), census));
  }
  return Status::OK();
}

void Liveness::Flush(const Census& census) {
  constexpr std::chrono::seconds kPatience{3};
  constexpr std::chrono::milliseconds kPause{1};
  const auto has_begun = [this] {
    return flush_.wait_for(Clock::duration::zero()) ==
           std::future_status::ready;
  };
  // RocksDB asserts if a memtable with a range deletion fails to flush twice.
  if (!tree_.has_unlogged_writes() || !array_.Failure().ok() || paused() ||
      (flush_.valid() && !has_begun()))
    return;
  tree_
      .FlushBy([&] {
        flush_ = std::async(std::launch::async,
                            [this] { return tree_.FlushAll(/*wait=*/false); });
        for (const Deadline end = Clock::now() + kPatience;
             !has_begun() || Property(Properties::kNumImmutableMemTable) > 0;) {
          if (Clock::now() > end || !census.GoesOn()) return Status::TimedOut();
          std::this_thread::sleep_for(kPause);
        }
        return flush_.get();
      })
      .PermitUncheckedError();  // The census then keeps more.
}

Status Liveness::LogWrites() {
  KVRAID_RETURN_IF_ERROR(array_.Failure());
  return tree_.db().FlushWAL(/*sync=*/false);
}

void Liveness::DropDead(
    const std::function<bool(std::string_view key)>& is_suspect,
    std::vector<PlacedRecord>* records) {
  if (!CanProbe()) return;
  std::vector<PlacedRecord> left;
  std::shared_ptr<const Family> family;
  for (const PlacedRecord& placed : *records) {
    if (is_suspect(placed.record.key)) {
      if (!family || family->id != placed.record.column_family)
        family = tree_.families().FindReadable(placed.record.column_family);
      std::optional<StoredValue> now;
      if (!family || (tree_.Probe(*family, placed.record.key, &now).ok() &&
                      (!now || now->location != placed.location)))
        continue;
    }
    left.push_back(placed);
  }
  if (left.size() == records->size()) return;
  {
    // A view that begins after this sees no more than the lookups did.
    const std::unique_lock no_new_views(views_.gate(), std::try_to_lock);
    if (!no_new_views || !CanProbe()) return;
    views_.RelyOnWal();
  }
  if (LogWrites().ok()) *records = std::move(left);
}

void Liveness::Compact() {
  MutexLock lock(compacting_);
  cancel_ = false;
  const Deadline start = Clock::now();
  if (paused() || start < next_compaction_ || !array_.Failure().ok()) return;
  const uint64_t least = array_.DataCapacity() / kWorthShrinking;
  // If one of these fails, the caller finds no more room, and says so.
  if (tree_.has_unlogged_writes() || tree_.archives_wals() ||
      tree_.flush_grows() ||
      Property(Properties::kCurSizeAllMemTables) >= least)
    tree_.FlushAll(/*wait=*/true).PermitUncheckedError();
  // Some may have expired since the last census.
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
    // A filter may go by the time, and so find more although nothing has
    // changed.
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
