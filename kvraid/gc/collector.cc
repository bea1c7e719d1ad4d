#include "kvraid/gc/collector.h"

#include <pthread.h>

#include <algorithm>

#include "devices/base/process_life.h"
#include "devices/base/progress.h"
#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "kvraid/store/repacker.h"

namespace kvraid {
namespace {

constexpr std::chrono::milliseconds kTick{100};
// From this percentage of use, groups with kCheapGarbage percent of garbage are
// collected.
constexpr int kFillingPercent = 60;
constexpr int kCheapGarbage = 90;
// A percentage of garbage that no victim reaches.
constexpr int kNoGarbageWillDo = 101;
constexpr uint64_t kBytesPerThrottleCheck = 64 << 10;

// Recognises RocksDB's background threads by their names. A listener or a
// filter that writes runs on such a thread, and must not wait for a flush or a
// compaction.
bool IsBackgroundThreadOfRocksDb() {
  char name[16] = {};
  pthread_getname_np(pthread_self(), name, sizeof name);
  return std::string_view(name).starts_with("rocksdb:");
}

}  // namespace

Collector::Pause::Pause(Collector& collector, InodeId store)
    : collector_(collector), store_(store) {
  const FairMutex::Lock exclusive(collector_.work_mutex_);
  MutexLock lock(collector_.mutex_);
  collector_.paused_.insert(store_);
}

Collector::Pause::~Pause() {
  const FairMutex::Lock exclusive(collector_.work_mutex_);
  collector_.trackers_
      .try_emplace(store_, collector_.array_, collector_.tables_, store_)
      .first->second.Forget();
  MutexLock lock(collector_.mutex_);
  collector_.paused_.erase(collector_.paused_.find(store_));
}

Collector::Collector(Array& array, MappingTables& tables)
    : array_(array), tables_(tables), options_(array.options()) {
  thread_ = StartThread("kvraid-gc", [this] { Work(); });
}

Collector::~Collector() {
  std::thread request_thread;
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    request_thread = std::move(request_thread_);
    work_arose_.Signal();
    step_ended_.SignalAll();
  }
  for (std::thread* thread : {&thread_, &scan_thread_, &request_thread}) {
    if (thread->joinable()) thread->join();
  }
}

int64_t Collector::WantedRoom() const {
  return array_.DataCapacity() / 100 * (100 - *options_.gc_threshold);
}

int64_t Collector::ComingRoom() const {
  const int64_t room = array_.Room(SpacePriority::kNewValues);
  const OpLog& op_log = array_.op_log();
  MutexLock lock(op_log.mutex());
  return room +
         op_log.budget().AsData(op_log.catalog().groups().obsolete_footprint());
}

bool Collector::HasRoom(SpacePriority priority, uint64_t bytes) const {
  return array_.Room(priority) >= static_cast<int64_t>(bytes);
}

bool Collector::WouldBePressed(uint64_t bytes) const {
  return !HasRoom(SpacePriority::kNewValues, WantedRoom() + bytes);
}

void Collector::Throttle(uint64_t bytes) {
  if ((bytes_since_check_ += bytes) < kBytesPerThrottleCheck) return;
  bytes = bytes_since_check_.exchange(0);
  const int64_t room = array_.Room(SpacePriority::kNewValues);
  const int64_t wanted = WantedRoom();
  if (room >= wanted) return;

  Deadline resume;
  {
    MutexLock lock(mutex_);
    work_arose_.Signal();
    if (!has_work_ || room >= wanted / 2) return;
    // The delay starts from zero at half the wanted room. With almost no room,
    // writers get about 20 MB a second.
    constexpr double kNanosPerByteAtNone = 50;
    const double behind = 1 - std::max(0.0, 2.0 * static_cast<double>(room) /
                                                std::max<int64_t>(1, wanted));
    const std::chrono::duration<double, std::nano> delay(
        kNanosPerByteAtNone * behind * behind * behind *
        static_cast<double>(std::min(bytes, Repacker::kMaxBytes)));
    // Short delays are saved up. So few writes sleep at all, and none has to
    // wait for a processor after a sleep that was meant to be short.
    constexpr std::chrono::milliseconds kShortestSleep{4};
    delay_owed_ += std::chrono::duration_cast<Clock::duration>(delay);
    if (delay_owed_ >= kShortestSleep) {
      writers_resume_ = std::max(writers_resume_, Clock::now()) +
                        std::exchange(delay_owed_, {});
    }
    resume = writers_resume_;
  }
  std::this_thread::sleep_until(resume);
}

Status Collector::AwaitRoom(SpacePriority priority, uint64_t bytes,
                            bool may_compact) {
  if (HasRoom(priority, bytes)) return Status::OK();
  if (bytes < array_.DataCapacity()) {
    while (array_.maintenance().RebalanceForRoom()) {
      if (HasRoom(priority, bytes)) return Status::OK();
    }
    const BackgroundWork::AllowDuringExit allowed;
    if (Demand(priority, bytes)) return Status::OK();
    KVRAID_RETURN_IF_ERROR(array_.Failure());
    if (may_compact && !IsBackgroundThreadOfRocksDb()) {
      tables_.Compact();
      if (Demand(priority, bytes)) return Status::OK();
    }
    while (tables_.Discard()) {
      if (Demand(priority, bytes)) return Status::OK();
    }
  }
  KVRAID_RETURN_IF_ERROR(array_.Failure());
  return report_.Explain(array_.op_log(), bytes);
}

bool Collector::Demand(SpacePriority priority, uint64_t bytes) {
  MutexLock lock(mutex_);
  const auto demand = demands_.insert(Clock::now());
  woken_ = true;
  work_arose_.Signal();
  bool has_room = false;
  while (!(has_room = HasRoom(priority, bytes)) && exhausted_at_ < *demand &&
         !stopping_)
    step_ended_.Wait(mutex_, Clock::now() + kTick / 10);
  demands_.erase(demand);
  return has_room;
}

Status Collector::RequestRoom(SpacePriority priority, uint64_t bytes) {
  if (HasRoom(priority, bytes)) return Status::OK();
  const MappingTables::Activity now = AllActivity();
  MutexLock lock(mutex_);
  if (request_ && !request_->outcome) return Status::Incomplete("Write stall");
  if (const std::optional<Request> ended =
          std::exchange(request_, std::nullopt)) {
    request_thread_.join();
    // The last refusal stands if nothing has changed since, and this request is
    // no easier to meet.
    if (!ended->outcome->ok() && ended->changes == now.changes &&
        ended->writes == now.writes && priority <= ended->priority &&
        bytes >= ended->bytes)
      return *ended->outcome;
  }
  std::thread thread;
  KVRAID_RETURN_IF_ERROR(CatchShortage("waiting for room", [&] {
    thread = StartThread("kvraid-room", [this, priority, bytes, now] {
      const Status outcome = AwaitRoom(priority, bytes, /*may_compact=*/true);
      const uint64_t then = AllActivity().changes;
      MutexLock ending(mutex_);
      request_ = {priority, bytes, then, now.writes, outcome};
    });
    return Status::OK();
  }));
  request_thread_ = std::move(thread);
  request_ = Request();
  return Status::Incomplete("Write stall");
}

MappingTables::Activity Collector::AllActivity() {
  MappingTables::Activity all;
  const Catalog catalog = array_.op_log().CopyCatalog();
  for (const InodeId store : catalog.stores()) {
    const MappingTables::Activity activity = tables_.ActivityOf(store);
    all.changes += activity.changes + catalog.Find(store)->references_ended;
    all.writes += activity.writes;
  }
  return all;
}

void Collector::Work() {
  // The threads of liveness scans inherit this.
  YieldToApplication();
  for (bool worked = false;;) {
    std::optional<Deadline> demanded_at;
    {
      MutexLock lock(mutex_);
      if (!worked && !stopping_ && !woken_)
        work_arose_.Wait(
            mutex_, Clock::now() + (demands_.empty() ? kTick : kTick / 10));
      if (stopping_) return;
      woken_ = false;
      if (!demands_.empty()) demanded_at = *demands_.rbegin();
    }
    const FairMutex::Lock exclusive(work_mutex_);
    const BackgroundWork work;
    worked = false;
    if ((enabled_ || demanded_at) && BackgroundWork::IsAllowed()) {
      const Status status = CatchShortage("the collector", [&] {
        worked = Step(demanded_at);
        return array_.Failure();
      });
      MutexLock lock(mutex_);
      if (!status.ok() && demanded_at) exhausted_at_ = *demanded_at;
      worked &= status.ok();
      step_ended_.SignalAll();
    }
  }
}

bool Collector::Step(std::optional<Deadline> demanded_at) {
  std::optional<ScanResult> result;
  {
    MutexLock lock(mutex_);
    result.swap(scan_result_);
  }
  if (result) {
    scan_thread_.join();
    // Adopt() records a failure itself.
    Adopt(*std::exchange(result, std::nullopt)).PermitUncheckedError();
  }
  const std::vector<StoreTracker*> trackers = ObserveStores();
  const int64_t room = ComingRoom();
  const int64_t wanted = WantedRoom();
  const auto capacity = static_cast<int64_t>(array_.DataCapacity());
  const Need need = demanded_at || room < wanted ? Need::kPressed
                    : room < 2 * wanted          ? Need::kNearlyPressed
                    : room < capacity / 100 * (100 - kFillingPercent)
                        ? Need::kFilling
                        : Need::kNone;

  const auto least = static_cast<int>(*options_.gc_min_garbage);
  bool moved = EmptyBest(trackers, [&](const StoreTracker& tracker) {
    return std::max(least, need == Need::kPressed ? 0
                           : tracker.quiet()
                               ? static_cast<int>(*options_.gc_idle_garbage)
                           : need >= Need::kFilling ? kCheapGarbage
                                                    : kNoGarbageWillDo);
  });

  uint64_t collectable = 0;
  for (StoreTracker* tracker : trackers) {
    if (const Victims* victims =
            need >= Need::kFilling ? tracker->victims() : nullptr)
      collectable += victims->garbage_left();
  }
  array_.op_log().SetCollectable(collectable);

  // Choose the next store to scan. A demand is refused only after a scan of
  // every store that has changed, and it waits a while for a paused store.
  // `awaited` says that the demand cannot be refused yet.
  StoreTracker* due = nullptr;
  bool awaited = false;
  if (demanded_at) {
    MutexLock lock(mutex_);
    awaited = !paused_.empty() &&
              Clock::now() < *demanded_at + StoreTracker::kTimeout;
  }
  for (StoreTracker* tracker : trackers) {
    const bool owed = demanded_at && !moved && tracker->outdated() &&
                      tracker->tried_at() < *demanded_at;
    awaited |= owed;
    if ((owed ? !(tracker->busy() && tracker->backing_off())
              : tracker->IsDue(need, !moved)) &&
        (due == nullptr || tracker->tried_at() < due->tried_at())) {
      due = tracker;
    }
  }
  if (due != nullptr && !scan_thread_.joinable())
    BeginScan(due->store(), /*urgent=*/need >= Need::kFilling);
  if (demanded_at && !moved && !awaited)
    moved = EmptyBest(trackers, [](const StoreTracker&) { return 1; });
  has_work_ = need == Need::kPressed && (moved || scan_thread_.joinable());

  // Released groups are deleted only after a commit. While there is room, the
  // collector waits for writers to cause one, and otherwise forces it. The op
  // log remembers a failure.
  if (demanded_at || (!HasRoom(SpacePriority::kNewValues,
                               std::min(wanted, capacity / 50) / 4) &&
                      ComingRoom() > array_.Room(SpacePriority::kNewValues)))
    array_.committer().Settle().PermitUncheckedError();
  if (demanded_at && !moved && !awaited) {
    MutexLock lock(mutex_);
    exhausted_at_ = *demanded_at;
  }
  return moved;
}

std::vector<StoreTracker*> Collector::ObserveStores() {
  std::set<InodeId> stores;
  {
    MutexLock lock(array_.op_log().mutex());
    const Catalog& catalog = array_.op_log().catalog();
    for (const InodeId store : catalog.stores()) {
      if (catalog.Find(store)->links > 0) stores.insert(stores.end(), store);
    }
  }
  std::erase_if(trackers_, [&](const auto& entry) {
    return !stores.contains(entry.first);
  });
  std::vector<StoreTracker*> trackers;
  for (const InodeId store : stores) {
    if (StoreTracker* tracker = Find(store)) {
      tracker->Observe();
      trackers.push_back(tracker);
    }
  }
  return trackers;
}

StoreTracker* Collector::Find(InodeId store) {
  MutexLock lock(mutex_);
  if (paused_.contains(store)) return nullptr;
  return &trackers_.try_emplace(store, array_, tables_, store).first->second;
}

bool Collector::EmptyBest(
    const std::vector<StoreTracker*>& trackers,
    const std::function<int(const StoreTracker&)>& least) {
  StoreTracker* best = nullptr;
  double best_score = 0;
  for (StoreTracker* tracker : trackers) {
    const int garbage = least(*tracker);
    Victims* victims =
        garbage < kNoGarbageWillDo ? tracker->victims() : nullptr;
    if (const double score =
            victims != nullptr ? victims->BestScore(garbage) : 0;
        score > best_score) {
      best = tracker;
      best_score = score;
    }
  }
  if (best == nullptr) return false;
  uint64_t live = 0;
  if (const Status status = Empty(*best, least(*best), &live); !status.ok())
    OnFailure(*best, status);
  return true;
}

Status Collector::Empty(StoreTracker& tracker, int garbage, uint64_t* live) {
  Victims* victims = tracker.victims();
  if (victims == nullptr) return Status::OK();
  // Earlier moves may still hold the room that this one needs.
  const uint64_t most =
      std::min(Repacker::kMaxBytes, array_.DataCapacity() / 256);
  if (!HasRoom(SpacePriority::kMovedValues, 4 * most))
    KVRAID_RETURN_IF_ERROR(array_.committer().Settle());
  // Take at most half of the room that moves may use, so that nobody else is
  // starved meanwhile.
  const uint64_t room =
      std::max<int64_t>(0, array_.Room(SpacePriority::kMovedValues));
  const uint64_t budget = std::min(most, room / 2);
  // Several runs are read in one batch. Otherwise the thread would mostly wait
  // for one device at a time.
  constexpr uint64_t kBytesPerBatch = 6 << 20;
  std::vector<Victim> taken;
  uint64_t taken_live = 0;
  for (uint64_t size = 0;
       taken.empty() || (size < std::min(kBytesPerBatch, 2 * budget) &&
                         taken_live < budget / 2);) {
    const std::vector<Victim> run = victims->Take(garbage, budget - taken_live);
    if (run.empty()) break;
    for (const Victim& victim : run) {
      taken_live += victim.live;
      size += victim.size;
    }
    taken.insert(taken.end(), run.begin(), run.end());
  }
  *live += taken_live;
  return mover_.Empty(tracker.store(), *victims, taken);
}

void Collector::BeginScan(InodeId store, bool urgent) {
  scan_thread_ = StartThread("kvraid-scan", [this, store, urgent] {
    ScanResult result = ScanResult::Take(array_, tables_, store, urgent,
                                         [this] { return !stopping_; });
    MutexLock lock(mutex_);
    scan_result_ = std::move(result);
    woken_ = true;
    work_arose_.Signal();
  });
}

Status Collector::Adopt(ScanResult result) {
  const InodeId store = result.store;
  StoreTracker* tracker = Find(store);
  if (tracker == nullptr) return Status::Busy("files are being deleted");
  if (result.status.ok()) report_.SetHolders(store, result.scan->holders());
  Status status = tracker->Adopt(std::move(result), mover_);
  if (status.ok()) ++scans_;
  if (!status.ok() && !tracker->busy()) OnFailure(*tracker, status);
  return status;
}

void Collector::OnFailure(StoreTracker& tracker, const Status& status) {
  report_.OnFailure(tracker.store(), status);
  if (tracker.BackOff() && !status.IsBusy() && !status.IsAborted())
    array_.membership().events().Add("the collector will try again: " +
                                     status.ToString());
}

Status Collector::CollectNow(InodeId store, const Progress& progress,
                             bool* limited) {
  const auto least = static_cast<int>(*options_.gc_min_garbage);
  if (std::unique_ptr<Volume::Handle> handle = array_.volume().Open(store))
    KVRAID_RETURN_IF_ERROR(ValueStore(std::move(handle)).SealAll());
  uint64_t total = 0;
  for (;;) {
    ScanResult result =
        ScanResult::Take(array_, tables_, store, /*urgent=*/true,
                         [&] { return progress(0, 0); });
    if (limited != nullptr && result.status.ok())
      *limited = result.scan->approximate();
    {
      const FairMutex::Lock exclusive(work_mutex_);
      const Status status = Adopt(std::move(result));
      StoreTracker* tracker = Find(store);
      if (status.ok()) {
        total = tracker->victims()->LiveBytesWith(least);
        break;
      }
      if (tracker != nullptr && !tracker->busy()) return status;
    }
    if (!progress(0, 0)) return Stopped();
    std::this_thread::sleep_for(kTick / 5);
  }
  for (uint64_t done = 0;;) {
    if (!progress(std::min(done, total), total)) return Stopped();
    const FairMutex::Lock exclusive(work_mutex_);
    StoreTracker* tracker = Find(store);
    Victims* victims = tracker != nullptr ? tracker->victims() : nullptr;
    // Stop after `total`, since later scans could go on finding victims for
    // ever.
    if (victims == nullptr || victims->BestScore(least) == 0 || done > total)
      break;
    KVRAID_RETURN_IF_ERROR(Empty(*tracker, least, &done));
  }
  return array_.committer().Settle();
}

Status Collector::CountNow(InodeId store) {
  const ScanResult result = ScanResult::Take(
      array_, tables_, store, /*urgent=*/false, [] { return true; });
  KVRAID_RETURN_IF_ERROR(result.status);
  const FairMutex::Lock exclusive(work_mutex_);
  return mover_.SaveCounts(store, *result.scan, /*release=*/false);
}

CollectorCounters Collector::counters() const {
  return {scans_, mover_.moved_bytes(), mover_.released_bytes()};
}

}  // namespace kvraid
