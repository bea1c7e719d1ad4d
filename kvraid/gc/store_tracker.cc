#include "kvraid/gc/store_tracker.h"

#include <algorithm>

#include "devices/base/process_life.h"
#include "devices/base/shortage.h"

namespace kvraid {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

constexpr seconds kIdleAfter{2};
// A store that is read without a pause is scanned this long after its last
// change.
constexpr seconds kIdleWhileRead{60};
constexpr uint64_t kQuietReadsPerStep = 10;
// Scans take at most 1/kIdleDuty of the time while a store is idle, and
// 1/kPressedDuty when room is short and the victims are running out.
constexpr int kIdleDuty = 20;
constexpr int kPressedDuty = 5;
// A store is scanned again when 1/kScansPerCapacity of the array has been
// written. That keeps the cost for each write the same at any size.
constexpr int kScansPerCapacity = 6;
// Fewer scans will do while a move can look up which records have died since
// the last one.
constexpr int kScansWithLookups = 2;

// Returns a count that rises with anything that may have made garbage in
// `store`, including the deletion of a database or copy that referred to it.
uint64_t ChangesOf(Array& array, MappingTables::Activity activity,
                   InodeId store) {
  MutexLock lock(array.op_log().mutex());
  const Inode* inode = array.op_log().catalog().Find(store);
  return activity.changes + (inode != nullptr ? inode->references_ended : 0);
}

}  // namespace

ScanResult ScanResult::Take(Array& array, MappingTables& tables, InodeId store,
                            bool urgent, const std::function<bool()>& go_on) {
  // Comparators create static objects when first used, and exit() must wait for
  // the scan before it destroys those.
  BackgroundWork::PrecedeStatics();
  const BackgroundWork work;
  ScanResult result{
      .store = store,
      .began = Clock::now(),
      .changes = ChangesOf(array, tables.ActivityOf(store), store),
      .turnover = array.Turnover()};
  result.status = CatchShortage("a liveness scan", [&] {
    if (!BackgroundWork::IsAllowed())
      return Status::Aborted("the process is exiting");
    result.scan = std::make_unique<LivenessScan>(
        array.op_log(), store,
        [&go_on] { return BackgroundWork::IsAllowed() && go_on(); });
    // If the scan covers no group, there is no need to read the trees.
    if (!result.scan->counts().empty())
      KVRAID_RETURN_IF_ERROR(tables.Count(store, urgent, *result.scan));
    result.scan->Finish();
    return Status::OK();
  });
  result.duration = Clock::now() - result.began;
  return result;
}

void StoreTracker::Observe() {
  const MappingTables::Activity activity = tables_.ActivityOf(store_);
  const uint64_t changes = ChangesOf(array_, activity, store_);
  if (std::exchange(changes_, changes) != changes)
    unchanged_since_ = Clock::now();
  if (activity.reads >
      std::exchange(reads_, activity.reads) + kQuietReadsPerStep)
    quiet_since_ = Clock::now();
}

bool StoreTracker::quiet() const {
  return Clock::now() >= std::max(unchanged_since_, quiet_since_) + kIdleAfter;
}

bool StoreTracker::IsDue(Need need, bool out_of_victims) const {
  if (!outdated() || backing_off()) return false;
  const Deadline now = Clock::now();
  const bool rested = now >= tried_at_ + kPressedDuty * count_duration_;
  if (need == Need::kPressed && rested &&
      (out_of_victims || (victims_ && victims_->running_out())))
    return true;
  if (need >= Need::kNearlyPressed && counted_changes_ == kNever) return true;
  if (need >= Need::kFilling &&
      array_.Turnover() - counted_turnover_ >=
          array_.DataCapacity() / (tables_.CanProbe(store_)
                                       ? kScansWithLookups
                                       : kScansPerCapacity)) {
    return true;
  }
  return (quiet() || now >= unchanged_since_ + kIdleWhileRead) &&
         now >= tried_at_ + kIdleDuty * count_duration_;
}

Status StoreTracker::Adopt(ScanResult result, Mover& mover) {
  if (result.began <= forgotten_at_ && result.status.ok())
    result.status = Status::Busy("files were being deleted");
  const bool was_busy = std::exchange(was_busy_, result.status.IsBusy());
  // A busy store is retried quickly, and counts as failed only after kTimeout.
  if (was_busy_) {
    if (!was_busy) busy_until_ = Clock::now() + kTimeout;
    if (busy()) {
      back_off_until_ = Clock::now() + milliseconds(20);
      return result.status;
    }
  }
  busy_until_ = {};
  tried_at_ = std::max(tried_at_, result.began);
  count_duration_ = result.duration;
  KVRAID_RETURN_IF_ERROR(result.status);
  victims_.reset();
  KVRAID_RETURN_IF_ERROR(
      mover.SaveCounts(store_, *result.scan, /*release=*/true));
  victims_.emplace(array_.op_log(), array_.options(), store_,
                   result.scan.get());
  counted_changes_ = result.changes;
  counted_turnover_ = result.turnover;
  failures_ = 0;
  return Status::OK();
}

void StoreTracker::Forget() {
  victims_.reset();
  counted_changes_ = kNever;
  forgotten_at_ = Clock::now();
}

Victims* StoreTracker::victims() {
  if (!(victims_ && victims_->has_marks()) && !tables_.CanProbe(store_))
    return nullptr;
  // Until there is a scan, the counts that are saved in the catalog serve, even
  // those of an earlier process.
  if (!victims_)
    victims_.emplace(array_.op_log(), array_.options(), store_, nullptr);
  return &*victims_;
}

bool StoreTracker::BackOff() {
  constexpr int kMostDoublings = 6;
  counted_changes_ = kNever;  // Victims may have been passed over.
  const Deadline now = Clock::now();
  back_off_until_ = now + seconds(1 << std::min(failures_++, kMostDoublings));
  if (reported_at_ != Deadline() && now < reported_at_ + std::chrono::hours(1))
    return false;
  reported_at_ = now;
  return true;
}

}  // namespace kvraid
