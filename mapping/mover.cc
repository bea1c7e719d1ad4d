#include "mapping/mover.h"

#include <rocksdb/db.h>
#include <rocksdb/file_system.h>
#include <rocksdb/rate_limiter.h>

#include <algorithm>
#include <deque>
#include <thread>

namespace kvraid {
namespace {

// Writers wait while this many moves are written.
constexpr size_t kMovesPerWrite = 64;

}  // namespace

Status Mover::ForEachLocation(
    const std::function<bool(const Location&)>& visit) {
  for (const auto& family : tree_.families().All()) {
    bool damaged = false;
    KVRAID_RETURN_IF_ERROR(tree_.Scan(
        *family, nullptr, nullptr, [&](const Slice&, const Slice& bytes) {
          const StoredValue stored = StoredValue::Decode(bytes.ToStringView());
          damaged |= stored.kind == StoredValue::Kind::kDamaged;
          return !stored.has_location() || visit(stored.location);
        }));
    if (damaged)
      return Status::Corruption("a location in the mapping is damaged");
  }
  return Status::OK();
}

Status Mover::Move(std::span<const Candidate> candidates) {
  return Move(candidates, Claimant::kMovedValues);
}

Status Mover::Move(std::span<const Candidate> candidates, Claimant claimant) {
  while (!candidates.empty()) {
    const auto some =
        candidates.first(std::min(candidates.size(), kMovesPerWrite));
    KVRAID_RETURN_IF_ERROR(MoveAtOnce(some, claimant));
    candidates = candidates.subspan(some.size());
  }
  return Status::OK();
}

Status Mover::MoveAtOnce(std::span<const Candidate> candidates,
                         Claimant claimant) {
  tree_.Watch();
  std::vector<Relocation> moves;
  for (const auto& [placed, counted] : candidates) {
    const auto& [location, record] = placed;
    const std::shared_ptr<const Family> family =
        tree_.families().Find(record.column_family);
    if (!family) continue;
    std::optional<StoredValue> now;
    if (!counted || !tree_.IsAsCounted(*family, record.key)) {
      KVRAID_RETURN_IF_ERROR(tree_.Probe(*family, record.key, &now));
      if (!now || now->location != location) continue;
    }
    Relocation& move = moves.emplace_back(
        Relocation{{Edit::Kind::kPut, family->id, record.key},
                   family,
                   location,
                   now && now->kind == StoredValue::Kind::kMergedOverLocation});
    if (move.merged) continue;
    KVRAID_RETURN_IF_ERROR(
        store().Append(record, claimant, &move.put.location.emplace()));
  }

  // A stall passes, and so may a short compaction. For a long one the collector
  // has other work to do.
  constexpr int kAttempts = 200;
  const auto merge = [&](Relocation& move) { return Merge(move, claimant); };
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    Status status =
        moves.empty() ? Status::OK() : tree_.WriteMoves(moves, merge);
    if (!status.IsIncomplete()) return status;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  return Status::Incomplete("the mapping is busy");
}

Status Mover::Merge(Relocation& move, Claimant claimant) {
  std::string stored;
  rocksdb::PinnableSlice value;
  const Status status =
      tree_.db().Get({}, move.family->handle.get(), move.put.key, &stored);
  // A filter has just removed it.
  if (status.IsNotFound()) return Status::Incomplete();
  KVRAID_RETURN_IF_ERROR(status);
  KVRAID_RETURN_IF_ERROR(values_.Resolve(stored, &value));
  move.merged = true;
  move.put.location.reset();
  if (!values_.ShouldSeparate(value.ToStringView()) ||
      value.size() > kMaxValueSize) {
    move.put.value = move.value = value.ToString();
    return Status::OK();
  }
  return values_.Store({.column_family = move.family->id,
                        .key = move.put.key,
                        .value = value.ToStringView()},
                       move.family->compress, claimant,
                       &move.put.location.emplace());
}

Status Mover::LogWrites() {
  // It may flush; see Mapping::CheckCanFlush().
  KVRAID_RETURN_IF_ERROR(values_.place().mount->array().Failure());
  return tree_.LogWrites();
}

void Mover::NoteWalIsNeeded() {
  const uint64_t latest = tree_.db().GetLatestSequenceNumber();
  uint64_t known = needed_sequence_;
  while (known < latest &&
         !needed_sequence_.compare_exchange_weak(known, latest)) {
  }
}

void Mover::Pace(uint64_t bytes) {
  while (limiter_ && bytes > 0) {
    bytes -= limiter_->RequestToken(bytes, 0, rocksdb::Env::IO_LOW, nullptr,
                                    rocksdb::RateLimiter::OpType::kWrite);
  }
}

Status Mover::Shrink() {
  KVRAID_RETURN_IF_ERROR(values_.place().mount->array().Failure());
  // Only a tree that is a fair part of the array is worth it.
  uint64_t tables = 0;
  uint64_t memtables = 0;
  tree_.db().GetAggregatedIntProperty("rocksdb.live-sst-files-size", &tables);
  tree_.db().GetAggregatedIntProperty("rocksdb.size-all-mem-tables",
                                      &memtables);
  if (tables + memtables < values_.place().mount->array().DataCapacity() / 64 ||
      !has_deletes_.exchange(false)) {
    return Status::OK();
  }
  rocksdb::CompactRangeOptions options;
  options.allow_write_stall = true;
  options.exclusive_manual_compaction = false;
  for (const auto& family : tree_.families().All()) {
    KVRAID_RETURN_IF_ERROR(tree_.db().CompactRange(
        options, family->handle.get(), nullptr, nullptr));
  }
  return Status::OK();
}

Status Mover::AdoptValueFiles(rocksdb::FileSystem& files) {
  const std::shared_ptr<const ValueFiles> held = values_.files();
  if (!held) return Status::OK();
  KVRAID_RETURN_IF_ERROR(
      held->ForEachGroup([this](std::span<const PlacedRecord> found) {
        // Versions are of the array that wrote them.
        std::vector<Candidate> candidates;
        for (const PlacedRecord& placed : found) {
          candidates.emplace_back(Candidate{placed}).placed.record.version = 0;
        }
        return Move(candidates, Claimant::kNewValues);
      }));
  bool left_behind = false;
  KVRAID_RETURN_IF_ERROR(ForEachLocation([&](const Location& location) {
    left_behind |=
        location.group < held->end() &&
        (held->Holds(location.group) || !store().Holds(location.group));
    return true;
  }));
  if (left_behind)
    return Status::Corruption("a value file is damaged or missing");
  KVRAID_RETURN_IF_ERROR(LogWrites());
  NoteWalIsNeeded();
  values_.ForgetFiles();
  for (const std::string& path : held->paths()) {
    KVRAID_RETURN_IF_ERROR(files.DeleteFile(path, {}, nullptr));
  }
  return Status::OK();
}

Status Mover::PurgeDangling(const std::shared_ptr<const Family>& family) {
  tree_.Watch();
  Status status;
  std::vector<Relocation> deletes;
  std::deque<std::string> keys;
  const auto write = [&] {
    do {
      status =
          tree_.WriteMoves(deletes, [](Relocation&) { return Status::OK(); });
    } while (status.IsIncomplete());
    if (!deletes.empty()) NoteWalIsNeeded();
    deletes.clear();
    keys.clear();
    return status.ok();
  };
  const Status scanned = tree_.Scan(
      *family, nullptr, nullptr, [&](const Slice& key, const Slice& bytes) {
        const StoredValue stored = StoredValue::Decode(bytes.ToStringView());
        if (stored.has_location() && !values_.Holds(stored.location.group)) {
          deletes.push_back({{Edit::Kind::kDelete, family->id,
                              keys.emplace_back(key.ToString())},
                             family,
                             stored.location});
        }
        return deletes.size() < kMovesPerWrite || write();
      });
  if (scanned.ok()) write();
  return status.ok() ? scanned : status;
}

}  // namespace kvraid
