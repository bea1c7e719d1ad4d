#include "mapping/gc/pinned_states.h"

#include <rocksdb/db.h>

#include <algorithm>
#include <optional>

#include "mapping/encoding/location_scan.h"

namespace kvraid {
namespace {

// An iterator goes on asking its snapshot for the sequence number, though it
// needs nothing else of it. This answers after the snapshot has been released.
class StandIn : public rocksdb::Snapshot {
 public:
  explicit StandIn(rocksdb::SequenceNumber sequence) : sequence_(sequence) {}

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

// True too if either has failed, and so has none.
bool HaveSameFiles(rocksdb::Iterator& one, rocksdb::Iterator& other) {
  constexpr const char* kVersion = "rocksdb.iterator.super-version-number";
  std::string first;
  std::string second;
  return !one.GetProperty(kVersion, &first).ok() ||
         !other.GetProperty(kVersion, &second).ok() || first == second;
}

}  // namespace

const rocksdb::Snapshot* Views::GetSnapshot(
    absl::FunctionRef<const rocksdb::Snapshot*()> take) {
  const std::shared_lock gate(gate_);
  const rocksdb::Snapshot* snapshot = take();
  MutexLock lock(mutex_);
  if (snapshot != nullptr) Register(*snapshot);
  return snapshot;
}

void Views::AddSnapshot(
    const std::shared_ptr<const rocksdb::Snapshot>& snapshot) {
  constexpr uint64_t kViewsPerSweep = 256;
  if (!snapshot) return;
  {
    MutexLock lock(mutex_);
    // A view that is shared already may be of an earlier one at this address.
    const auto known = snapshots_.find(snapshot.get());
    const uint64_t number =
        known != snapshots_.end() && !shared_.contains(known->second)
            ? known->second
            : Register(*snapshot);
    shared_[number] = snapshot;
    if (shared_.size() % kViewsPerSweep != 0) return;
  }
  Sweep();
}

void Views::Sweep() {
  std::vector<uint64_t> released;
  {
    MutexLock lock(mutex_);
    for (const auto& [number, snapshot] : shared_) {
      if (snapshot.expired()) released.push_back(number);
    }
  }
  for (const uint64_t number : released) Remove(number);
}

uint64_t Views::Register(const rocksdb::Snapshot& snapshot) {
  const uint64_t number = snapshots_[&snapshot] = next_number_++;
  views_[number] = {.kind = "a snapshot",
                    .born = number,
                    .snapshot = &snapshot,
                    .sequence = snapshot.GetSequenceNumber()};
  return number;
}

void Views::ReleaseSnapshot(const rocksdb::Snapshot* snapshot) {
  uint64_t number = 0;
  {
    MutexLock lock(mutex_);
    if (const auto found = snapshots_.find(snapshot); found != snapshots_.end())
      number = found->second;
  }
  Remove(number);
  tree_.db().ReleaseSnapshot(snapshot);
}

Status Views::NewIterators(
    const rocksdb::ReadOptions& options,
    const std::vector<rocksdb::ColumnFamilyHandle*>& families,
    std::vector<rocksdb::Iterator*>* iterators, std::vector<Pin>* pins) {
  rocksdb::DB& db = tree_.db();
  const std::shared_lock gate(gate_);
  std::vector<std::shared_ptr<rocksdb::Iterator>> witnesses;
  std::shared_ptr<const rocksdb::Snapshot> stand_in;
  // The witnesses come first, so a flush or a compaction in between lets the
  // iterators see no more than they do, unless it has merged.
  const auto open_once = [&](const rocksdb::Snapshot* snapshot) {
    rocksdb::ReadOptions scan = ScanOptions();
    rocksdb::ReadOptions own = options;
    scan.readahead_size = 0;  // It would keep its buffers between censuses.
    witnesses.clear();
    if (snapshot != nullptr)
      stand_in = std::make_shared<StandIn>(snapshot->GetSequenceNumber());
    scan.snapshot = own.snapshot = stand_in.get();
    for (rocksdb::ColumnFamilyHandle* family : families)
      witnesses.emplace_back(db.NewIterator(scan, family));
    return OpenIterators(db, own, families, iterators);
  };
  const auto open = [&](const rocksdb::Snapshot* snapshot) {
    for (;; DeleteAll(iterators)) {
      Status status = open_once(snapshot);
      if (!status.ok() || !tree_.families().any_merges() ||
          std::ranges::equal(witnesses, *iterators,
                             [](const auto& witness, auto* own) {
                               return HaveSameFiles(*witness, *own);
                             }))
        return status;
    }
  };
  const uint64_t sequence = db.GetLatestSequenceNumber();
  KVRAID_RETURN_IF_ERROR(open(options.snapshot));
  if (options.snapshot == nullptr && db.GetLatestSequenceNumber() != sequence) {
    // A write came in between.
    DeleteAll(iterators);
    rocksdb::ManagedSnapshot moment(&db);
    KVRAID_RETURN_IF_ERROR(open(moment.snapshot()));
  }
  pins->clear();
  for (std::shared_ptr<rocksdb::Iterator>& witness : witnesses)
    pins->push_back(Add({.kind = "an iterator",
                         .stand_in = stand_in,
                         .witness = std::move(witness),
                         .basis = basis_},
                        options.snapshot));
  return Status::OK();
}

Views::Pin Views::AddCopy(std::vector<DirectoryImage> images) {
  last_copy_ = TakeNumber();
  return Add({.kind = "a checkpoint or backup", .images = std::move(images)});
}

Views::Pin Views::Add(View view, const rocksdb::Snapshot* parent) {
  MutexLock lock(mutex_);
  const uint64_t number = view.born = next_number_++;
  if (const auto found = snapshots_.find(parent); found != snapshots_.end()) {
    const View& older = views_.at(found->second);
    view.since = older.since;
    view.born = older.born;
    view.counted = older.counted;
  }
  views_.emplace(number, std::move(view));

  return {this, [number](Views* views) { views->Remove(number); }};
}

void Views::Remove(uint64_t number) {
  std::optional<View> removed;  // Its witness goes after the lock.
  MutexLock lock(mutex_);
  auto node = views_.extract(number);
  if (!node) return;
  removed = std::move(node.mapped());
  shared_.erase(number);
  if (const auto named = snapshots_.find(removed->snapshot);
      named != snapshots_.end() && named->second == number)
    snapshots_.erase(named);
  // A census may have found records live on its account.
  if (removed->counted != 0 || !removed->images.empty()) ++tree_.changes();
}

void Views::RelyOnWal() {
  needed_sequence_ = tree_.db().GetLatestSequenceNumber();
}

bool Views::empty() const {
  MutexLock lock(mutex_);
  return views_.empty();
}

std::vector<Views::View> Views::Copies() const {
  MutexLock lock(mutex_);
  std::vector<View> copies;
  for (const auto& [number, view] : views_) {
    if (!view.images.empty()) copies.push_back(view);
  }
  return copies;
}

uint64_t Views::TakeNumber() {
  MutexLock lock(mutex_);
  return next_number_++;
}

bool Views::NextUncounted(
    uint64_t census, uint64_t* cursor, View* view,
    std::vector<std::shared_ptr<rocksdb::Iterator>>* iterators) {
  const std::vector<std::shared_ptr<const Family>> families =
      tree_.families().AllReadable();
  iterators->clear();
  *view = {};
  // The lock keeps a snapshot from being released until its iterators are open.
  MutexLock lock(mutex_);
  for (auto next = views_.upper_bound(*cursor); next != views_.end(); ++next) {
    auto& [number, found] = *next;
    if (!found.images.empty() || found.born > census ||
        std::exchange(found.counted, census) == census)
      continue;
    *cursor = number;
    *view = found;
    if (found.witness) {
      iterators->push_back(found.witness);
      return true;
    }
    rocksdb::ReadOptions scan = ScanOptions();
    view->stand_in = std::make_shared<StandIn>(found.sequence);
    scan.snapshot = view->stand_in.get();
    for (const auto& family : families)
      iterators->emplace_back(
          tree_.db().NewIterator(scan, family->handle.get()));
    // Snapshots that were taken with no write between them see the same.
    while (++next != views_.end() && next->second.snapshot != nullptr &&
           next->second.sequence == view->sequence) {
      next->second.counted = census;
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
