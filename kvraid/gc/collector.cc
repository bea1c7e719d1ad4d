#include "kvraid/gc/collector.h"

#include <algorithm>

#include "devices/base/process_life.h"
#include "devices/base/thread.h"

namespace kvraid {
namespace {

using std::chrono::milliseconds;
using std::chrono::seconds;

constexpr milliseconds kTick{100};
constexpr seconds kIdleAfter{2};
// A database that is read without a pause is counted this long after its
// writes.
constexpr seconds kIdleWhileRead{60};
constexpr uint64_t kQuietVisitsPerTick = 10;
// Censuses at leisure take at most one part in this of the time.
constexpr int kCensusDuty = 20;
constexpr int kFillingPercent = 60;
constexpr int kCheapGarbage = 90;
// A census is renewed when the array has been written over by one part in this.
// That keeps its cost for each write the same at any size.
constexpr int kCensusesPerCapacity = 6;
constexpr uint64_t kMaxBytesMovedPerStep = 4 << 20;
constexpr uint64_t kBytesPerThrottleCheck = 64 << 10;

}  // namespace

Collector::Collector(Array& array) : array_(array), options_(array.options()) {
  thread_ = StartThread("kvraid-gc", [this] { Work(); });
}

Collector::~Collector() {
  {
    MutexLock lock(mutex_);
    stopping_ = true;
    work_arose_.Signal();
  }
  thread_.join();
}

void Collector::Add(Collectable& mapping) {
  MutexLock lock(mutex_);
  clients_.emplace_back(mapping);
}

void Collector::Remove(Collectable& mapping) {
  Pause(mapping);
  const Turns::Turn turn(turns_);
  MutexLock lock(mutex_);
  const Client* client = Find(mapping);
  clients_.remove_if(
      [client](const Client& other) { return &other == client; });
}

void Collector::Pause(Collectable& mapping) {
  {
    MutexLock lock(mutex_);
    Client* client = Find(mapping);
    if (client == nullptr) return;
    ++client->pauses;
    client->cancel = true;
  }
  const Turns::Turn turn(turns_);
  Client* client = nullptr;
  {
    MutexLock lock(mutex_);
    client = Find(mapping);
  }
  if (client != nullptr) client->collection.Interrupt();
}

void Collector::Resume(Collectable& mapping, bool forget) {
  MutexLock lock(mutex_);
  Client* client = Find(mapping);
  if (client == nullptr || client->pauses == 0) return;
  if (forget) client->collection.Forget();
  client->cancel = --client->pauses > 0;
}

Collector::Client* Collector::Find(Collectable& mapping) {
  for (Client& client : clients_) {
    if (&client.collection.mapping() == &mapping) return &client;
  }
  return nullptr;
}

int64_t Collector::WantedRoom() const {
  return array_.DataCapacity() / 100 * (100 - options_.gc_threshold);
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
        static_cast<double>(std::min(bytes, kMaxBytesMovedPerStep)));
    resume = writers_resume_ =
        std::max(writers_resume_, Clock::now()) +
        std::chrono::duration_cast<Clock::duration>(delay);
  }
  std::this_thread::sleep_until(resume);
}

bool Collector::AwaitRoom(Claimant claimant, uint64_t bytes) {
  const auto has_room = [&] {
    return array_.Room(claimant) >= static_cast<int64_t>(bytes);
  };
  const BackgroundWork::Invitation invitation;
  MutexLock lock(mutex_);
  ++demands_;
  work_arose_.Signal();
  const uint64_t first_step = demanded_step_ = steps_begun_ + 1;
  while (!has_room() && last_fruitless_step_ < first_step) {
    step_ended_.Wait(mutex_);
  }
  if (--demands_ == 0) demanded_step_ = 0;
  return has_room();
}

void Collector::Work() {
  for (bool worked = false;;) {
    {
      MutexLock lock(mutex_);
      if (!worked && !stopping_ && last_fruitless_step_ >= demanded_step_) {
        work_arose_.Wait(mutex_, Clock::now() + kTick);
      }
      if (stopping_) return;
    }
    const Turns::Turn turn(turns_);
    const BackgroundWork work;
    std::vector<Client*> clients;
    bool demanded = false;
    {
      MutexLock lock(mutex_);
      demanded = demands_ > 0;
      ++steps_begun_;
      for (Client& client : clients_) {
        if (client.pauses == 0 && BackgroundWork::IsAllowed() &&
            (demanded || Clock::now() >= client.failed_until)) {
          clients.push_back(&client);
        }
      }
    }
    worked = Step(clients, demanded);
    // A writer is refused only when all that was released is really gone.
    if (demanded) array_.committer().Settle().PermitUncheckedError();
    MutexLock lock(mutex_);
    if (demanded && !worked) last_fruitless_step_ = steps_begun_;
    step_ended_.SignalAll();
  }
}

bool Collector::Step(const std::vector<Client*>& clients, bool demanded) {
  const int64_t room = array_.Room(Claimant::kNewValues);
  const int64_t wanted = WantedRoom();
  const auto capacity = static_cast<int64_t>(array_.DataCapacity());
  const bool filling = room < capacity / 100 * (100 - kFillingPercent);
  const bool pressed = demanded || room < wanted;
  uint64_t retired = 0;
  for (Client* client : clients) {
    Collection& collection = client->collection;
    if (collection.count_is_ready()) Succeeded(*client, FinishCount(*client));
    if ((filling || pressed) && NeedsCount(*client, room < 2 * wanted))
      BeginCount(*client);
    retired += collection.retired_bytes();
  }

  // While there is room and work, releases are saved up, and wait for a commit
  // that writers bring about.
  const bool urgent = demanded || !has_work_ || room < wanted / 4;
  if (retired > 0 &&
      (urgent || retired >= std::min<uint64_t>(wanted / 32, 16 << 20))) {
    uint64_t total = 0;
    for (Client* client : clients) {
      uint64_t released = 0;
      if (Succeeded(*client, Release(*client, urgent, &released)))
        total += released;
    }
    if (total > 0) return true;
  }
  if (pressed) {
    has_work_ = StepUnderPressure(clients, demanded);
    if (has_work_) return true;
  }
  has_work_ = false;
  return std::ranges::any_of(
      clients, [&](Client* client) { return StepAtLeisure(*client, filling); });
}

bool Collector::StepUnderPressure(const std::vector<Client*>& clients,
                                  bool demanded) {
  const int least = static_cast<int>(options_.gc_min_garbage);
  if (EmptyBest(clients, least)) return true;
  for (Client* client : clients) {
    if (client->collection.counting() &&
        Succeeded(*client, FinishCount(*client)))
      return true;
  }
  for (Client* client : clients) {
    Collection& collection = client->collection;
    const uint64_t retired = collection.retired_bytes();
    if (collection.outdated() &&
        (demanded || Clock::now() >= client->counted_at +
                                         4 * collection.count_duration()) &&
        Succeeded(*client, Count(*client)) &&
        (collection.retired_bytes() > retired ||
         collection.BestGarbage() >= least)) {
      return true;
    }
  }
  if (!demanded) return false;
  if (EmptyBest(clients, 1)) return true;
  for (Client* client : clients) {
    Succeeded(*client, client->collection.mapping().Shrink());
  }
  return false;
}

bool Collector::StepAtLeisure(Client& client, bool filling) {
  Collection& collection = client.collection;
  const Deadline now = Clock::now();
  const uint64_t changes = collection.mapping().changes();
  const uint64_t visits = collection.mapping().readers().visits();
  if (std::exchange(client.changes, changes) != changes)
    client.unchanged_since = now;
  if (visits - std::exchange(client.visits, visits) > kQuietVisitsPerTick) {
    client.quiet_since = now;
  }
  const bool quiet =
      now >= std::max(client.unchanged_since, client.quiet_since) + kIdleAfter;
  const bool idle = quiet || now >= client.unchanged_since + kIdleWhileRead;

  if (idle && collection.outdated() &&
      now >= client.counted_at + kCensusDuty * collection.count_duration()) {
    return Succeeded(client, Count(client));
  }
  if (!quiet && !filling) return false;
  const int garbage =
      quiet ? static_cast<int>(options_.gc_idle_garbage) : kCheapGarbage;
  return EmptyBest({&client}, std::max<int>(garbage, options_.gc_min_garbage));
}

bool Collector::NeedsCount(const Client& client, bool nearly_pressed) const {
  const Collection& collection = client.collection;
  if (collection.counting() || !collection.outdated()) return false;
  if (!client.sealed_at_count && nearly_pressed &&
      collection.mapping().changes() > 0)
    return true;
  return array_.SealedBytes() - client.sealed_at_count.value_or(0) >=
         array_.DataCapacity() / kCensusesPerCapacity;
}

bool Collector::EmptyBest(const std::vector<Client*>& clients, int garbage) {
  Client* best = nullptr;
  int most = garbage - 1;
  for (Client* client : clients) {
    if (const int share = client->collection.BestGarbage(); share > most) {
      best = client;
      most = share;
    }
  }
  uint64_t counted = 0;
  return best != nullptr && Succeeded(*best, Empty(*best, garbage, &counted));
}

void Collector::BeginCount(Client& client) {
  client.sealed_at_count = array_.SealedBytes();
  client.collection.BeginCount(client.cancel);
}

Status Collector::FinishCount(Client& client) {
  Status status = client.collection.FinishCount();
  client.counted_at = Clock::now();
  ++censuses_;
  return status;
}

Status Collector::Count(Client& client) {
  client.collection.Interrupt();
  BeginCount(client);
  return FinishCount(client);
}

Status Collector::Empty(Client& client, int garbage, uint64_t* counted) {
  // Half of its room at most, so that flushes are not starved meanwhile.
  const uint64_t room =
      std::max<int64_t>(0, array_.Room(Claimant::kMovedValues));
  const ValueStore& store = client.collection.mapping().store();
  const uint64_t before = store.moved_bytes();
  KVRAID_RETURN_IF_ERROR(client.collection.Empty(
      garbage,
      std::min({room / 2, kMaxBytesMovedPerStep, array_.DataCapacity() / 512}),
      counted));
  moved_bytes_ += store.moved_bytes() - before;
  return Status::OK();
}

Status Collector::Release(Client& client, bool urgent, uint64_t* released) {
  KVRAID_RETURN_IF_ERROR(client.collection.Release(released));
  released_bytes_ += *released;
  return urgent && *released > 0 ? array_.committer().Settle() : Status::OK();
}

bool Collector::Succeeded(Client& client, const Status& status) {
  if (status.ok()) return true;
  if (client.cancel) return false;
  if (Clock::now() >= client.failed_until + seconds(60)) {
    array_.membership().events().Add("the collector will try again: " +
                                     status.ToString());
  }
  client.failed_until = Clock::now() + seconds(1);
  return false;
}

Status Collector::CollectNow(InodeId inode, const Progress& progress) {
  const Turns::Turn turn(turns_);
  Client* client = nullptr;
  {
    MutexLock lock(mutex_);
    for (Client& open : clients_) {
      if (open.collection.mapping().store().inode() == inode) client = &open;
    }
    if (client == nullptr) return Status::NotFound();
    if (client->pauses > 0) {
      return Status::Busy("the database's background work is paused");
    }
  }
  const int least = static_cast<int>(options_.gc_min_garbage);
  KVRAID_RETURN_IF_ERROR(client->collection.mapping().store().SealAll());
  KVRAID_RETURN_IF_ERROR(Count(*client));
  Collection& collection = client->collection;
  const uint64_t total = collection.LiveBytesWith(least);
  uint64_t released = 0;
  for (uint64_t done = 0; collection.BestGarbage() >= least;) {
    if (client->cancel || !progress(done, total)) {
      return Status::Aborted("stopped before the end");
    }
    if (collection.retired_bytes() >= array_.DataCapacity() / 64 ||
        array_.Room(Claimant::kNewValues) < WantedRoom()) {
      KVRAID_RETURN_IF_ERROR(Release(*client, /*urgent=*/true, &released));
    }
    uint64_t counted = 0;
    KVRAID_RETURN_IF_ERROR(Empty(*client, least, &counted));
    done += counted;
  }
  return Release(*client, /*urgent=*/true, &released);
}

CollectorCounters Collector::counters() const {
  return {censuses_, moved_bytes_, released_bytes_};
}

}  // namespace kvraid
