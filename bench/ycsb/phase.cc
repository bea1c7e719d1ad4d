#include "bench/ycsb/phase.h"

#include <algorithm>
#include <iostream>
#include <thread>

#include "devices/base/random_id.h"

namespace kvraid::ycsb {
namespace {

constexpr std::chrono::seconds kStatusInterval{10};

double SecondsSince(Deadline start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

Deadline After(Deadline start, double seconds) {
  return start + std::chrono::duration_cast<Clock::duration>(
                     std::chrono::duration<double>(seconds));
}

// The client threads of a phase. They take operations from one counter, so a
// load that is cut short leaves no gaps.
class Crew {
 public:
  Crew(const Workload& workload, Phase phase, Store& store)
      : workload_(workload),
        phase_(phase),
        limit_(phase == Phase::kLoad     ? workload.requests.count
               : workload.operations > 0 ? workload.operations
                                         : UINT64_MAX),
        store_(store),
        inserts_(workload.records),
        versions_(workload.records, static_cast<uint32_t>(RandomId())) {}

  // Reads every record once.
  Status WarmUp() {
    Client client(workload_, store_, inserts_, versions_, workload_.seed);
    for (uint64_t i = 0; i < workload_.requests.count; ++i) {
      KVRAID_RETURN_IF_ERROR(client.Read(workload_.requests.first + i));
    }
    return Status::OK();
  }

  Status Run(Deadline start, Tally* tally) {
    Random seeds(workload_.seed * 2 + (phase_ == Phase::kRun ? 1 : 0));
    std::vector<std::thread> threads(workload_.threads);
    for (std::thread& thread : threads) {
      thread = std::thread(&Crew::Work, this, start, seeds.Next());
    }
    Watch(start);
    for (std::thread& thread : threads) thread.join();
    MutexLock lock(mutex_);
    *tally = tally_;
    return error_;
  }

 private:
  void Work(Deadline start, uint64_t seed) {
    Client client(workload_, store_, inserts_, versions_, seed);
    Status status;
    while (status.ok() && !stop_.load(std::memory_order_relaxed)) {
      const uint64_t turn = begun_.fetch_add(1, std::memory_order_relaxed);
      if (turn >= limit_) break;
      if (workload_.rate > 0) {
        if (workload_.max_seconds > 0 &&
            turn / workload_.rate > workload_.max_seconds) {
          break;
        }
        std::this_thread::sleep_until(After(start, turn / workload_.rate));
      }
      status = phase_ == Phase::kLoad
                   ? client.Load(workload_.requests.first + turn)
                   : client.Step();
    }
    if (!status.ok()) stop_ = true;
    MutexLock lock(mutex_);
    if (error_.ok()) error_ = status;
    tally_.Merge(client.tally());
    ++finished_;
    changed_.Signal();
  }

  // Returns when the threads have finished, or have been told to.
  void Watch(Deadline start) {
    const Deadline end = workload_.max_seconds > 0
                             ? After(start, workload_.max_seconds)
                             : kNoDeadline;
    Deadline report =
        workload_.show_status ? start + kStatusInterval : kNoDeadline;
    MutexLock lock(mutex_);
    while (finished_ < workload_.threads && Clock::now() < end) {
      if (changed_.Wait(mutex_, std::min(end, report))) continue;
      if (Clock::now() < report) continue;
      std::cerr << static_cast<uint64_t>(SecondsSince(start))
                << " sec: " << std::min(begun_.load(), limit_)
                << " operations\n";
      report += kStatusInterval;
    }
    stop_ = true;
  }

  const Workload& workload_;
  const Phase phase_;
  const uint64_t limit_;
  Store& store_;
  Inserts inserts_;
  Versions versions_;
  std::atomic<uint64_t> begun_ = 0;
  std::atomic<bool> stop_ = false;

  Mutex mutex_;
  CondVar changed_;
  uint64_t finished_ GUARDED_BY(mutex_) = 0;
  Status error_ GUARDED_BY(mutex_);
  Tally tally_ GUARDED_BY(mutex_);
};

}  // namespace

Status RunPhase(const Workload& workload, Phase phase, Store& store,
                const std::vector<std::string>& devices, PhaseResult* result) {
  KVRAID_RETURN_IF_ERROR(workload.Check(phase));
  Crew crew(workload, phase, store);
  KVRAID_RETURN_IF_ERROR(store.Settle());
  if (phase == Phase::kRun && workload.warm_up) {
    KVRAID_RETURN_IF_ERROR(crew.WarmUp());
  }
  result->before.store = store.State();
  KVRAID_RETURN_IF_ERROR(ReadUsage(devices, &result->before.usage));

  const Deadline start = Clock::now();
  KVRAID_RETURN_IF_ERROR(crew.Run(start, &result->tally));
  result->client_seconds = SecondsSince(start);
  if (result->tally.bytes_written > 0) KVRAID_RETURN_IF_ERROR(store.Settle());
  result->settle_seconds = SecondsSince(start) - result->client_seconds;
  result->seconds = result->client_seconds;
  if (workload.TimesSettling(phase)) result->seconds += result->settle_seconds;

  KVRAID_RETURN_IF_ERROR(ReadUsage(devices, &result->after.usage));
  result->after.store = store.State();
  if (result->tally.operations > 0) return Status::OK();
  return Status::InvalidArgument("maxexecutiontime left time for nothing");
}

}  // namespace kvraid::ycsb
