#include "kvraid/gc/collector.h"

#include <pthread.h>

#include <algorithm>

#include "devices/base/process_life.h"
#include "devices/base/shortage.h"
#include "devices/base/thread.h"
#include "kvraid/store/repacker.h"

namespace kvraid {
namespace {

constexpr std::chrono::milliseconds kTick{100};
constexpr int kFillingPercent = 60;
constexpr int kCheapGarbage = 90;
constexpr int kNoGarbageWillDo = 101;
constexpr uint64_t kBytesPerThrottleCheck = 64 << 10;

// RocksDB names its threads so. A listener or a filter that writes runs on one,
// and must not wait for a flush or a compaction.
bool IsBackgroundThreadOfRocksDb() {
  char name[16] = {};
  pthread_getname_np(pthread_self(), name, sizeof name);
  return std::string_view(name).starts_with("rocksdb:");
}

}  // namespace

Collector::Pause::Pause(Collector& collector, InodeId store)
    : collector_(collector), store_(store) {
  const Turns::Turn turn(collector_.turns_);
  MutexLock lock(collector_.mutex_);
  collector_.paused_.insert(store_);
}

Collector::Pause::~Pause() {
  const Turns::Turn turn(collector_.turns_);
  collector_.collections_
      .try_emplace(store_, collector_.array_, collector_.mappings_, store_)
      .first->second.Forget();
  MutexLock lock(collector_.mutex_);
  collector_.paused_.erase(collector_.paused_.find(store_));
}

Collector::Collector(Array& array, Mappings& mappings)
    : array_(array), mappings_(mappings), options_(array.options()) {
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
  for (std::thread* thread : {&thread_, &census_thread_, &request_thread}) {
    if (thread->joinable()) thread->join();
  }
}

int64_t Collector::WantedRoom() const {
  return array_.DataCapacity() / 100 * (100 - *options_.gc_threshold);
}

int64_t Collector::ComingRoom() const {
  const int64_t room = array_.Room(Claimant::kNewValues);
  const Ledger& ledger = array_.ledger();
  MutexLock lock(ledger.mutex());
  return room +
         ledger.budget().AsData(ledger.catalog().groups().doomed_footprint());
}

bool Collector::HasRoom(Claimant claimant, uint64_t bytes) const {
  return array_.Room(claimant) >= static_cast<int64_t>(bytes);
}

bool Collector::WouldBePressed(uint64_t bytes) const {
  return !HasRoom(Claimant::kNewValues, WantedRoom() + bytes);
}

void Collector::Throttle(uint64_t bytes) {
  if ((bytes_since_check_ += bytes) < kBytesPerThrottleCheck) return;
  bytes = bytes_since_check_.exchange(0);
  const int64_t room = array_.Room(Claimant::kNewValues);
  const int64_t wanted = WantedRoom();
  if (room >= wanted) return;

  Deadline resume;
  {
    MutexLock lock(mutex_);
    work_arose_.Signal();
    if (!has_work_ || room >= wanted / 2) return;
    // At half the wanted room there is no delay. Near none, writers get about
    // 20 MB a second.
    constexpr double kNanosPerByteAtNone = 50;
    const double behind = 1 - std::max(0.0, 2.0 * static_cast<double>(room) /
                                                std::max<int64_t>(1, wanted));
    const std::chrono::duration<double, std::nano> delay(
        kNanosPerByteAtNone * behind * behind * behind *
        static_cast<double>(std::min(bytes, Repacker::kMaxBytes)));
    // Few writes then wait at all, and none for a processor after a short
    // sleep.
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

Status Collector::AwaitRoom(Claimant claimant, uint64_t bytes,
                            bool may_compact) {
  if (HasRoom(claimant, bytes)) return Status::OK();
  if (bytes < array_.DataCapacity()) {
    while (array_.maintenance().RebalanceForRoom()) {
      if (HasRoom(claimant, bytes)) return Status::OK();
    }
    const BackgroundWork::Invitation invitation;
    if (Demand(claimant, bytes)) return Status::OK();
    KVRAID_RETURN_IF_ERROR(array_.Failure());
    if (may_compact && !IsBackgroundThreadOfRocksDb()) {
      mappings_.Compact();
      if (Demand(claimant, bytes)) return Status::OK();
    }
    while (mappings_.Discard()) {
      if (Demand(claimant, bytes)) return Status::OK();
    }
  }
  KVRAID_RETURN_IF_ERROR(array_.Failure());
  return report_.Explain(array_.ledger(), bytes);
}

bool Collector::Demand(Claimant claimant, uint64_t bytes) {
  MutexLock lock(mutex_);
  const auto demand = demands_.insert(Clock::now());
  woken_ = true;
  work_arose_.Signal();
  bool has_room = false;
  while (!(has_room = HasRoom(claimant, bytes)) && exhausted_at_ < *demand &&
         !stopping_)
    step_ended_.Wait(mutex_, Clock::now() + kTick / 10);
  demands_.erase(demand);
  return has_room;
}

Status Collector::RequestRoom(Claimant claimant, uint64_t bytes) {
  if (HasRoom(claimant, bytes)) return Status::OK();
  const Mappings::Activity now = AllActivity();
  MutexLock lock(mutex_);
  if (request_ && !request_->outcome) return Status::Incomplete("Write stall");
  if (const std::optional<Request> ended =
          std::exchange(request_, std::nullopt)) {
    request_thread_.join();
    if (!ended->outcome->ok() && ended->changes == now.changes &&
        ended->writes == now.writes && claimant <= ended->claimant &&
        bytes >= ended->bytes)
      return *ended->outcome;
  }
  std::thread thread;
  KVRAID_RETURN_IF_ERROR(CatchShortage("waiting for room", [&] {
    thread = StartThread("kvraid-room", [this, claimant, bytes, now] {
      const Status outcome = AwaitRoom(claimant, bytes, /*may_compact=*/true);
      const uint64_t then = AllActivity().changes;
      MutexLock ending(mutex_);
      request_ = {claimant, bytes, then, now.writes, outcome};
    });
    return Status::OK();
  }));
  request_thread_ = std::move(thread);
  request_ = Request();
  return Status::Incomplete("Write stall");
}

Mappings::Activity Collector::AllActivity() {
  Mappings::Activity all;
  const Catalog catalog = array_.ledger().CopyCatalog();
  for (const InodeId store : catalog.stores()) {
    const Mappings::Activity activity = mappings_.ActivityOf(store);
    all.changes += activity.changes + catalog.Find(store)->holds_ended;
    all.writes += activity.writes;
  }
  return all;
}

void Collector::Work() {
  YieldToApplication();  // A census inherits it.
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
    const Turns::Turn turn(turns_);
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
  std::optional<CensusResult> result;
  {
    MutexLock lock(mutex_);
    result.swap(census_result_);
  }
  if (result) {
    census_thread_.join();
    Adopt(*std::exchange(result, std::nullopt))
        .PermitUncheckedError();  // It has been noted.
  }
  const std::vector<Collection*> collections = Survey();
  const int64_t room = ComingRoom();
  const int64_t wanted = WantedRoom();
  const auto capacity = static_cast<int64_t>(array_.DataCapacity());
  const Need need = demanded_at || room < wanted ? Need::kPressed
                    : room < 2 * wanted          ? Need::kNearlyPressed
                    : room < capacity / 100 * (100 - kFillingPercent)
                        ? Need::kFilling
                        : Need::kNone;

  const auto least = static_cast<int>(*options_.gc_min_garbage);
  bool moved = EmptyBest(collections, [&](const Collection& collection) {
    return std::max(least, need == Need::kPressed ? 0
                           : collection.quiet()
                               ? static_cast<int>(*options_.gc_idle_garbage)
                           : need >= Need::kFilling ? kCheapGarbage
                                                    : kNoGarbageWillDo);
  });

  uint64_t collectable = 0;
  for (Collection* collection : collections) {
    if (const Victims* victims =
            need >= Need::kFilling ? collection->victims() : nullptr)
      collectable += victims->garbage_left();
  }
  array_.ledger().SetCollectable(collectable);

  // A demand is refused only after a census of everything that has changed.
  Collection* due = nullptr;
  bool awaited = false;
  if (demanded_at) {
    MutexLock lock(mutex_);
    awaited =
        !paused_.empty() && Clock::now() < *demanded_at + Collection::kPatience;
  }
  for (Collection* collection : collections) {
    const bool owed = demanded_at && !moved && collection->outdated() &&
                      collection->tried_at() < *demanded_at;
    awaited |= owed;
    if ((owed ? !(collection->busy() && collection->resting())
              : collection->IsDue(need, !moved)) &&
        (due == nullptr || collection->tried_at() < due->tried_at())) {
      due = collection;
    }
  }
  if (due != nullptr && !census_thread_.joinable())
    BeginCensus(due->store(), /*urgent=*/need >= Need::kFilling);
  if (demanded_at && !moved && !awaited)
    moved = EmptyBest(collections, [](const Collection&) { return 1; });
  has_work_ = need == Need::kPressed && (moved || census_thread_.joinable());

  // While there is room, releases wait for a commit that writers bring about.
  if (demanded_at ||
      (!HasRoom(Claimant::kNewValues, std::min(wanted, capacity / 50) / 4) &&
       ComingRoom() > array_.Room(Claimant::kNewValues)))
    array_.committer().Settle().PermitUncheckedError();  // The ledger has it.
  if (demanded_at && !moved && !awaited) {
    MutexLock lock(mutex_);
    exhausted_at_ = *demanded_at;
  }
  return moved;
}

std::vector<Collection*> Collector::Survey() {
  std::set<InodeId> stores;
  {
    MutexLock lock(array_.ledger().mutex());
    const Catalog& catalog = array_.ledger().catalog();
    for (const InodeId store : catalog.stores()) {
      if (catalog.Find(store)->links > 0) stores.insert(stores.end(), store);
    }
  }
  std::erase_if(collections_, [&](const auto& entry) {
    return !stores.contains(entry.first);
  });
  std::vector<Collection*> collections;
  for (const InodeId store : stores) {
    if (Collection* collection = Find(store)) {
      collection->Observe();
      collections.push_back(collection);
    }
  }
  return collections;
}

Collection* Collector::Find(InodeId store) {
  MutexLock lock(mutex_);
  if (paused_.contains(store)) return nullptr;
  return &collections_.try_emplace(store, array_, mappings_, store)
              .first->second;
}

bool Collector::EmptyBest(const std::vector<Collection*>& collections,
                          const std::function<int(const Collection&)>& least) {
  Collection* best = nullptr;
  double best_score = 0;
  for (Collection* collection : collections) {
    const int garbage = least(*collection);
    Victims* victims =
        garbage < kNoGarbageWillDo ? collection->victims() : nullptr;
    if (const double score =
            victims != nullptr ? victims->BestScore(garbage) : 0;
        score > best_score) {
      best = collection;
      best_score = score;
    }
  }
  if (best == nullptr) return false;
  uint64_t live = 0;
  if (const Status status = Empty(*best, least(*best), &live); !status.ok())
    NoteFailure(*best, status);
  return true;
}

Status Collector::Empty(Collection& collection, int garbage, uint64_t* live) {
  Victims* victims = collection.victims();
  if (victims == nullptr) return Status::OK();
  // Earlier moves may still hold the room that this one needs.
  const uint64_t most =
      std::min(Repacker::kMaxBytes, array_.DataCapacity() / 256);
  if (!HasRoom(Claimant::kMovedValues, 4 * most))
    KVRAID_RETURN_IF_ERROR(array_.committer().Settle());
  // Half of its room at most, so that nobody else is starved meanwhile.
  const uint64_t room =
      std::max<int64_t>(0, array_.Room(Claimant::kMovedValues));
  const uint64_t budget = std::min(most, room / 2);
  // Several runs are read in one round, or the devices would mostly be waited
  // for one at a time.
  constexpr uint64_t kBytesPerRound = 6 << 20;
  std::vector<Victim> taken;
  uint64_t taken_live = 0;
  for (uint64_t size = 0;
       taken.empty() || (size < std::min(kBytesPerRound, 2 * budget) &&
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
  return mover_.Empty(collection.store(), *victims, taken);
}

void Collector::BeginCensus(InodeId store, bool urgent) {
  census_thread_ = StartThread("kvraid-census", [this, store, urgent] {
    CensusResult result = CensusResult::Take(array_, mappings_, store, urgent,
                                             [this] { return !stopping_; });
    MutexLock lock(mutex_);
    census_result_ = std::move(result);
    woken_ = true;
    work_arose_.Signal();
  });
}

Status Collector::Adopt(CensusResult result) {
  const InodeId store = result.store;
  Collection* collection = Find(store);
  if (collection == nullptr) return Status::Busy("files are being deleted");
  if (result.status.ok()) report_.NoteHolders(store, result.census->holders());
  Status status = collection->Adopt(std::move(result), mover_);
  if (status.ok()) ++censuses_;
  if (!status.ok() && !collection->busy()) NoteFailure(*collection, status);
  return status;
}

void Collector::NoteFailure(Collection& collection, const Status& status) {
  report_.NoteFailure(collection.store(), status);
  if (collection.Rest() && !status.IsBusy() && !status.IsAborted())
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
    CensusResult result =
        CensusResult::Take(array_, mappings_, store, /*urgent=*/true,
                           [&] { return progress(0, 0); });
    if (limited != nullptr && result.status.ok())
      *limited = result.census->guessed();
    {
      const Turns::Turn turn(turns_);
      const Status status = Adopt(std::move(result));
      Collection* collection = Find(store);
      if (status.ok()) {
        total = collection->victims()->LiveBytesWith(least);
        break;
      }
      if (collection != nullptr && !collection->busy()) return status;
    }
    std::this_thread::sleep_for(kTick / 5);
  }
  for (uint64_t done = 0;;) {
    if (!progress(std::min(done, total), total))
      return Status::Aborted("stopped before the end");
    const Turns::Turn turn(turns_);
    Collection* collection = Find(store);
    Victims* victims = collection != nullptr ? collection->victims() : nullptr;
    // Later censuses may find more for ever.
    if (victims == nullptr || victims->BestScore(least) == 0 || done > total)
      break;
    KVRAID_RETURN_IF_ERROR(Empty(*collection, least, &done));
  }
  return array_.committer().Settle();
}

Status Collector::CountNow(InodeId store) {
  const CensusResult result = CensusResult::Take(
      array_, mappings_, store, /*urgent=*/false, [] { return true; });
  KVRAID_RETURN_IF_ERROR(result.status);
  const Turns::Turn turn(turns_);
  return mover_.Record(store, *result.census, /*release=*/false);
}

CollectorCounters Collector::counters() const {
  return {censuses_, mover_.moved_bytes(), mover_.released_bytes()};
}

}  // namespace kvraid
