#include "mapping/gc/pinned_states.h"

#include <rocksdb/db.h>

#include <algorithm>
#include <optional>

#include "mapping/encoding/location_scan.h"

namespace kvraid {
namespace {

// An iterator goes on asking its snapshot for the sequence number, though it
// needs nothing else of it. This stand-in can still answer after the real
// snapshot has been released.
class SequenceOnlySnapshot : public rocksdb::Snapshot {
 public:
  explicit SequenceOnlySnapshot(rocksdb::SequenceNumber sequence)
      : sequence_(sequence) {}

  rocksdb::SequenceNumber GetSequenceNumber() const override {
    return sequence_;
  }
  int64_t GetUnixTime() const override { return 0; }
  uint64_t GetTimestamp() const override { return UINT64_MAX; }

 private:
  const rocksdb::SequenceNumber sequence_;
};

void DeleteAll(std::vector<rocksdb::Iterator*>* iterators) {
  for (rocksdb::Iterator* iterator : std::exchange(*iterators, {}))
    delete iterator;
}

// Whether two iterators read the same memtables and files. Also true if either
// has failed, and so reads none.
bool HaveSameFiles(rocksdb::Iterator& one, rocksdb::Iterator& other) {
  constexpr const char* kVersion = "rocksdb.iterator.super-version-number";
  std::string first;
  std::string second;
  return !one.GetProperty(kVersion, &first).ok() ||
         !other.GetProperty(kVersion, &second).ok() || first == second;
}

}  // namespace

const rocksdb::Snapshot* PinnedStates::GetSnapshot(
    absl::FunctionRef<const rocksdb::Snapshot*()> take) {
  const auto no_scan_begins = LockForNewPin();
  const rocksdb::Snapshot* snapshot = take();
  MutexLock lock(mutex_);
  if (snapshot != nullptr) Register(*snapshot);
  return snapshot;
}

void PinnedStates::AddSnapshot(
    const std::shared_ptr<const rocksdb::Snapshot>& snapshot) {
  constexpr uint64_t kStatesPerSweep = 256;
  if (!snapshot) return;
  {
    MutexLock lock(mutex_);
    // If the state that is known by this address is in `shared_` already, it
    // may be that of an earlier snapshot, which had the same address.
    const auto known = snapshots_.find(snapshot.get());
    const uint64_t number =
        known != snapshots_.end() && !shared_.contains(known->second)
            ? known->second
            : Register(*snapshot);
    shared_[number] = snapshot;
    if (shared_.size() % kStatesPerSweep != 0) return;
  }
  Sweep();
}

void PinnedStates::Sweep() {
  std::vector<uint64_t> released;
  {
    MutexLock lock(mutex_);
    for (const auto& [number, snapshot] : shared_) {
      if (snapshot.expired()) released.push_back(number);
    }
  }
  for (const uint64_t number : released) Remove(number);
}

uint64_t PinnedStates::Register(const rocksdb::Snapshot& snapshot) {
  const uint64_t number = snapshots_[&snapshot] = next_number_++;
  states_[number] = {.kind = "a snapshot",
                     .born = number,
                     .snapshot = &snapshot,
                     .sequence = snapshot.GetSequenceNumber()};
  return number;
}

void PinnedStates::ReleaseSnapshot(const rocksdb::Snapshot* snapshot) {
  uint64_t number = 0;
  {
    MutexLock lock(mutex_);
    if (const auto found = snapshots_.find(snapshot); found != snapshots_.end())
      number = found->second;
  }
  Remove(number);
  tree_.db().ReleaseSnapshot(snapshot);
}

Status PinnedStates::NewIterators(
    const rocksdb::ReadOptions& options,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families,
    std::vector<rocksdb::Iterator*>* iterators, std::vector<Pin>* pins) {
  rocksdb::DB& db = tree_.db();
  const auto no_scan_begins = LockForNewPin();
  std::vector<std::shared_ptr<rocksdb::Iterator>> shadows;
  std::shared_ptr<const rocksdb::Snapshot> sequence_only;
  // The shadow iterators are opened first, so after a flush or a compaction in
  // between, the application's iterators see no location that the shadows do
  // not. The exception is the result of a merge, for which `open` retries.
  const auto open_once = [&](const rocksdb::Snapshot* snapshot) {
    rocksdb::ReadOptions scan = ScanOptions();
    rocksdb::ReadOptions own = options;
    // With readahead, a shadow iterator would keep its buffers between scans.
    scan.readahead_size = 0;
    shadows.clear();
    if (snapshot != nullptr)
      sequence_only =
          std::make_shared<SequenceOnlySnapshot>(snapshot->GetSequenceNumber());
    scan.snapshot = own.snapshot = sequence_only.get();
    for (rocksdb::ColumnFamilyHandle* family : families)
      shadows.emplace_back(db.NewIterator(scan, family));
    return OpenIterators(db, own, families, iterators);
  };
  const auto open = [&](const rocksdb::Snapshot* snapshot) {
    for (;; DeleteAll(iterators)) {
      Status status = open_once(snapshot);
      if (!status.ok() || !tree_.families().any_merges() ||
          std::ranges::equal(shadows, *iterators,
                             [](const auto& shadow, auto* own) {
                               return HaveSameFiles(*shadow, *own);
                             }))
        return status;
    }
  };
  const uint64_t sequence = db.GetLatestSequenceNumber();
  KVRAID_RETURN_IF_ERROR(open(options.snapshot));
  if (options.snapshot == nullptr && db.GetLatestSequenceNumber() != sequence) {
    // A write came in between, so the iterators and their shadows may differ.
    // Open both again on one snapshot.
    DeleteAll(iterators);
    rocksdb::ManagedSnapshot captured(&db);
    KVRAID_RETURN_IF_ERROR(open(captured.snapshot()));
  }
  pins->clear();
  for (std::shared_ptr<rocksdb::Iterator>& shadow : shadows)
    pins->push_back(Add({.kind = "an iterator",
                         .sequence_only = sequence_only,
                         .shadow = std::move(shadow),
                         .remote_pin = remote_pin_},
                        options.snapshot));
  return Status::OK();
}

PinnedStates::Pin PinnedStates::AddCopy(std::vector<DirectoryImage> images) {
  last_copy_ = TakeNumber();
  return Add({.kind = "a checkpoint or backup", .images = std::move(images)});
}

PinnedStates::Pin PinnedStates::Add(State state,
                                    const rocksdb::Snapshot* parent) {
  MutexLock lock(mutex_);
  const uint64_t number = state.born = next_number_++;
  if (const auto found = snapshots_.find(parent); found != snapshots_.end()) {
    const State& older = states_.at(found->second);
    state.since = older.since;
    state.born = older.born;
    state.counted = older.counted;
  }
  states_.emplace(number, std::move(state));

  return {this, [number](PinnedStates* pinned_states) {
            pinned_states->Remove(number);
          }};
}

void PinnedStates::Remove(uint64_t number) {
  // Declared first, so that its shadow iterator is destroyed after the unlock.
  std::optional<State> removed;
  MutexLock lock(mutex_);
  auto node = states_.extract(number);
  if (!node) return;
  removed = std::move(node.mapped());
  shared_.erase(number);
  if (const auto named = snapshots_.find(removed->snapshot);
      named != snapshots_.end() && named->second == number)
    snapshots_.erase(named);
  // A scan may have found records live only because of this state, and those
  // are garbage from here on.
  if (removed->counted != 0 || !removed->images.empty()) ++tree_.changes();
}

void PinnedStates::RaiseNeededSequence() {
  needed_sequence_ = tree_.db().GetLatestSequenceNumber();
}

bool PinnedStates::empty() const {
  MutexLock lock(mutex_);
  return states_.empty();
}

std::vector<PinnedStates::State> PinnedStates::Copies() const {
  MutexLock lock(mutex_);
  std::vector<State> copies;
  for (const auto& [number, state] : states_) {
    if (!state.images.empty()) copies.push_back(state);
  }
  return copies;
}

uint64_t PinnedStates::TakeNumber() {
  MutexLock lock(mutex_);
  return next_number_++;
}

bool PinnedStates::NextUncounted(
    uint64_t scan_number, uint64_t* cursor, State* state,
    std::vector<std::shared_ptr<rocksdb::Iterator>>* iterators) {
  const std::vector<std::shared_ptr<const Family>> families =
      tree_.families().AllReadable();
  iterators->clear();
  *state = {};
  // The lock keeps a snapshot from being released until its iterators are open.
  MutexLock lock(mutex_);
  for (auto next = states_.upper_bound(*cursor); next != states_.end();
       ++next) {
    auto& [number, found] = *next;
    if (!found.images.empty() || found.born > scan_number ||
        std::exchange(found.counted, scan_number) == scan_number)
      continue;
    *cursor = number;
    *state = found;
    if (found.shadow) {
      iterators->push_back(found.shadow);
      return true;
    }
    rocksdb::ReadOptions scan = ScanOptions();
    state->sequence_only =
        std::make_shared<SequenceOnlySnapshot>(found.sequence);
    scan.snapshot = state->sequence_only.get();
    for (const auto& family : families)
      iterators->emplace_back(
          tree_.db().NewIterator(scan, family->handle.get()));
    // Snapshots with the same sequence number see the same state, so one scan
    // serves them all.
    while (++next != states_.end() && next->second.snapshot != nullptr &&
           next->second.sequence == state->sequence) {
      next->second.counted = scan_number;
    }
    return true;
  }
  return false;
}

Status OpenIterators(rocksdb::DB& db, const rocksdb::ReadOptions& options,
                     const std::vector<rocksdb::ColumnFamilyHandle*>& families,
                     std::vector<rocksdb::Iterator*>* iterators) {
  if (families.size() != 1)
    return db.NewIterators(options, families, iterators);
  *iterators = {db.NewIterator(options, families[0])};
  return Status::OK();
}

}  // namespace kvraid
