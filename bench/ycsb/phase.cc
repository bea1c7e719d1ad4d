#include "bench/ycsb/phase.h"

#include <algorithm>
#include <iostream>
#include <thread>
#include <utility>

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
class ClientThreads {
 public:
  ClientThreads(const Workload& workload, Phase phase, Store& store)
      : workload_(workload),
        phase_(phase),
        store_(store),
        inserts_(workload.records),
        versions_(workload.records, static_cast<uint32_t>(RandomId())),
        seeds_(workload.seed * 2 + (phase == Phase::kRun ? 1 : 0)) {}

  // Reads every record once.
  Status WarmUp() {
    Client client(workload_, store_, inserts_, versions_, workload_.seed);
    for (uint64_t i = 0; i < workload_.requests.count; ++i) {
      KVRAID_RETURN_IF_ERROR(client.Read(workload_.requests.first + i));
    }
    return Status::OK();
  }

  // Runs for up to `limit` operations, and up to `seconds` unless that is 0.
  Status Run(Deadline start, uint64_t limit, double seconds, Tally* tally) {
    limit_ = limit;
    seconds_ = seconds;
    begun_ = 0;
    stop_ = false;
    std::vector<std::thread> threads(workload_.threads);
    for (std::thread& thread : threads) {
      thread = std::thread(&ClientThreads::Work, this, start, seeds_.Next());
    }
    Watch(start);
    for (std::thread& thread : threads) thread.join();
    MutexLock lock(mutex_);
    *tally = std::exchange(tally_, {});
    finished_ = 0;
    return error_;
  }

 private:
  void Work(Deadline start, uint64_t seed) {
    Client client(workload_, store_, inserts_, versions_, seed);
    Status status;
    while (status.ok() && !stop_.load(std::memory_order_relaxed)) {
      const uint64_t number = begun_.fetch_add(1, std::memory_order_relaxed);
      if (number >= limit_) break;
      if (workload_.rate > 0) {
        if (seconds_ > 0 && number / workload_.rate > seconds_) break;
        std::this_thread::sleep_until(After(start, number / workload_.rate));
      }
      status = phase_ == Phase::kLoad
                   ? client.Load(workload_.requests.first + number)
                   : client.Step();
    }
    if (!status.ok()) stop_ = true;
    MutexLock lock(mutex_);
    if (error_.ok()) error_ = status;
    tally_.Merge(client.tally());
    ++finished_;
    changed_.Signal();
  }

  // Prints progress, if asked, until the threads have finished or the time is
  // up. It then tells them to stop.
  void Watch(Deadline start) {
    const Deadline end = seconds_ > 0 ? After(start, seconds_) : kNoDeadline;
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
  Store& store_;
  Inserts inserts_;
  Versions versions_;
  Random seeds_;
  uint64_t limit_ = 0;
  double seconds_ = 0;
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
  ClientThreads clients(workload, phase, store);
  KVRAID_RETURN_IF_ERROR(store.Settle());
  if (phase == Phase::kRun && workload.warm_up) {
    KVRAID_RETURN_IF_ERROR(clients.WarmUp());
  }
  // The first value builds the content that all values share, which must not be
  // timed.
  std::string unused;
  MakeValue("", kValueHeaderSize + 1, 0, &unused, workload.content);
  result->before.store = store.State();
  KVRAID_RETURN_IF_ERROR(
      ReadUsage(devices, workload.host_device, &result->before.usage));

  const Deadline first = Clock::now();
  if (phase == Phase::kRun && workload.warm_up_seconds > 0) {
    KVRAID_RETURN_IF_ERROR(
        clients.Run(first, UINT64_MAX, workload.warm_up_seconds, &result->all));
  }
  const uint64_t limit = phase == Phase::kLoad     ? workload.requests.count
                         : workload.operations > 0 ? workload.operations
                                                   : UINT64_MAX;
  const Deadline start = Clock::now();
  KVRAID_RETURN_IF_ERROR(
      clients.Run(start, limit, workload.max_seconds, &result->tally));
  result->client_seconds = SecondsSince(start);
  result->all.Merge(result->tally);
  if (result->all.bytes_written > 0) KVRAID_RETURN_IF_ERROR(store.Settle());
  result->all_seconds = SecondsSince(first);
  result->settle_seconds = SecondsSince(start) - result->client_seconds;
  result->seconds = result->client_seconds;
  if (workload.TimesSettling(phase)) result->seconds += result->settle_seconds;

  KVRAID_RETURN_IF_ERROR(
      ReadUsage(devices, workload.host_device, &result->after.usage));
  result->after.store = store.State();
  if (result->tally.operations > 0) return Status::OK();
  return Status::InvalidArgument("maxexecutiontime left time for nothing");
}

}  // namespace kvraid::ycsb
