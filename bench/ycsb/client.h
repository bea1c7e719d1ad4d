// A YCSB client: one thread's operations on the store. It times each operation,
// and checks every record that it reads. A wrong, stale or missing record is
// Corruption.

#ifndef KVRAID_BENCH_YCSB_CLIENT_H_
#define KVRAID_BENCH_YCSB_CLIENT_H_

#include <array>
#include <atomic>
#include <cstdint>
#include <set>
#include <string>

#include "bench/ycsb/histogram.h"
#include "bench/ycsb/records.h"
#include "bench/ycsb/store.h"
#include "bench/ycsb/workload.h"
#include "devices/base/mutex.h"

namespace kvraid::ycsb {

// The counts and latencies of one client, or the sum for several.
struct Tally {
  void Merge(const Tally& other);

  uint64_t operations = 0;
  // In nanoseconds, indexed by Operation. As in YCSB, a read-modify-write also
  // counts as a read and as an update.
  std::array<Histogram, kOperations> latencies;
  uint64_t verified = 0;       // Records that were read and checked.
  uint64_t bytes_written = 0;  // Of keys and values.
};

// Numbers the records that a run inserts. Thread-safe.
class Inserts {
 public:
  explicit Inserts(uint64_t records) : next_(records), end_(records) {}

  // Returns the number of the next record to insert. Pass it to Finish() once
  // it is written.
  uint64_t Begin() { return next_++; }
  void Finish(uint64_t record);
  // Every record below this has been written.
  uint64_t end() const { return end_; }

 private:
  std::atomic<uint64_t> next_;
  std::atomic<uint64_t> end_;
  Mutex mutex_;
  // The records above `end_` whose inserts have finished.
  std::set<uint64_t> early_ GUARDED_BY(mutex_);
};

// Not thread-safe. Each thread has its own.
class Client {
 public:
  Client(const Workload& workload, Store& store, Inserts& inserts,
         Versions& versions, uint64_t seed);

  Status Load(uint64_t record);
  // Does one operation of the workload's mix.
  Status Step();
  Status Read(uint64_t record);

  const Tally& tally() const { return tally_; }

 private:
  Operation ChooseOperation();
  Status Write(Operation operation, uint64_t record, uint32_t stamp);
  Status Update(uint64_t record);
  Status Scan(uint64_t record);
  void SetKey(uint64_t record);
  void Time(Operation operation, Deadline start);

  const Workload& workload_;
  Store& store_;
  Inserts& inserts_;
  Versions& versions_;
  Random random_;
  RecordChooser records_;
  const LengthChooser field_lengths_;
  const LengthChooser scan_lengths_;
  std::string key_;
  std::string value_;
  Tally tally_;
};

}  // namespace kvraid::ycsb

#endif  // KVRAID_BENCH_YCSB_CLIENT_H_
