#include "tests/simulator/application.h"

#include <rocksdb/cache.h>
#include <rocksdb/sst_file_writer.h>
#include <rocksdb/table.h>

#include "kvraid/kvraid.h"
#include "tests/simulator/copies.h"
#include "tests/support/callbacks.h"
#include "tests/support/ingest.h"

namespace kvraid::testing {
namespace {

using Kind = Edit::Kind;
using Logging = Scenario::Logging;
using Transactions = Scenario::Transactions;

constexpr uint64_t kUsualBallastValue = 28'000;

// The collector must run none of the application's code.
thread_local bool collecting = false;
std::atomic<bool> called_by_collector = false;

void NoteCallback() {
  std::array<char, 16> thread{};
  pthread_getname_np(pthread_self(), thread.data(), thread.size());
  const std::string_view name = thread.data();
  if (collecting || name == "kvraid-gc" || name == "kvraid-scan")
    called_by_collector = true;
}

class WatchedAppend : public Append {
 public:
  bool Merge(const Slice& key, const Slice* existing, const Slice& operand,
             std::string* merged, rocksdb::Logger* logger) const override {
    NoteCallback();
    return Append::Merge(key, existing, operand, merged, logger);
  }
};

class WatchedFilter : public EndingFilter {
 public:
  bool Filter(int level, const Slice& key, const Slice& value,
              std::string* changed, bool* is_changed) const override {
    NoteCallback();
    return EndingFilter::Filter(level, key, value, changed, is_changed);
  }
};

}  // namespace

Status NeverFull(const Status& status) {
  return status.IsNoSpace() && Contains(status.ToString(), "the array is full")
             ? Status::Aborted(kGarbageKept,
                               "no reserve was left: " + status.ToString())
             : status;
}

Status AddTo(rocksdb::WriteBatch& batch, rocksdb::ColumnFamilyHandle* family,
             const Edit& edit) {
  switch (edit.kind) {
    case Kind::kPut:
      return batch.Put(family, KeyOf(edit.key), ValueOf(edit));
    case Kind::kMerge:
      return batch.Merge(family, KeyOf(edit.key), ValueOf(edit));
    case Kind::kDelete:
      return batch.Delete(family, KeyOf(edit.key));
    case Kind::kDeleteRange:
      return batch.DeleteRange(family, KeyOf(edit.key), KeyOf(edit.number));
    default:
      return batch.Put(family, kSerialKey, std::to_string(edit.number));
  }
}

Status Instance::Open(const Scenario& scenario, const std::string& path,
                      bool read_only, Random& random) {
  static const auto* const filter = new WatchedFilter;
  rocksdb::Options options = TestOptions();
  options.env = RestlessEnv();
  options.create_missing_column_families = true;
  options.info_log_level = rocksdb::WARN_LEVEL;
  options.write_buffer_size = 1 << random.Between(16, 20);
  options.level0_file_num_compaction_trigger = 2;
  options.manual_wal_flush = scenario.logging == Logging::kManualWalFlush;
  options.atomic_flush = scenario.logging == Logging::kNoWal;
  options.avoid_flush_during_recovery = random.OneIn(3);
  options.paranoid_checks = !random.OneIn(3);
  // A kill in the middle of an append tears a record, which the strictest mode
  // refuses, as it does on any file system.
  constexpr rocksdb::WALRecoveryMode kModes[] = {
      rocksdb::WALRecoveryMode::kPointInTimeRecovery,
      rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords,
      rocksdb::WALRecoveryMode::kSkipAnyCorruptedRecords};
  options.wal_recovery_mode = kModes[random.Below(std::size(kModes))];
  constexpr rocksdb::CompressionType kTypes[] = {
      rocksdb::kNoCompression, rocksdb::kSnappyCompression, rocksdb::kZSTD};
  options.compression = kTypes[random.Below(std::size(kTypes))];
  if (random.OneIn(2))
    options.table_factory.reset(rocksdb::NewBlockBasedTableFactory());

  std::vector<rocksdb::ColumnFamilyDescriptor> families = {
      {"default", options},
      {"merged", options},
      {"filtered", options},
      {"ballast", options}};
  families[kMergedFamily].options.merge_operator =
      std::make_shared<WatchedAppend>();
  families[kFilteredFamily].options.compaction_filter = filter;
  options.allow_2pc = scenario.transactions == Transactions::kPessimistic;
  return read_only || scenario.transactions == Transactions::kNone
             ? db_.Open(options, path, families, read_only)
             : db_.OpenForTransactions(
                   options, path, families,
                   scenario.transactions == Transactions::kOptimistic);
}

Status Instance::Close() {
  for (rocksdb::ColumnFamilyHandle* handle : std::exchange(handles(), {}))
    delete handle;
  Status status = db_->Close();
  Delete();
  return status;
}

Status Instance::FindPoint(const History& history, size_t* point) {
  std::string serial;
  const Status status = db_->Get({}, kSerialKey, &serial);
  if (!status.ok() && !status.IsNotFound()) return status;
  const std::optional<size_t> found =
      history.Find(status.ok() ? std::stoul(serial) : 0);
  if (!found)
    return Status::Aborted("it has a batch that is not in its history", serial);
  // A deletion from a full array has no serial. It is there if its keys are
  // gone.
  for (*point = *found; *point < history.length; ++*point) {
    const Edit& deletion = history.edits[*point];
    if (deletion.family != kBallastFamily ||
        deletion.kind != Kind::kDeleteRange)
      break;
    const std::unique_ptr<rocksdb::Iterator> entries(
        db_->NewIterator({}, handles()[kBallastFamily]));
    entries->Seek(KeyOf(deletion.key));
    KVRAID_RETURN_IF_ERROR(entries->status());
    if (entries->Valid() && entries->key().compare(KeyOf(deletion.number)) < 0)
      break;
  }
  return Status::OK();
}

Status Instance::CheckAll(const State& state) {
  for (const Family family :
       {kPlainFamily, kMergedFamily, kFilteredFamily, kBallastFamily}) {
    const std::unique_ptr<rocksdb::Iterator> entries(
        db_->NewIterator({}, handles()[family]));
    entries->SeekToFirst();
    int key = 0;
    KVRAID_RETURN_IF_ERROR(
        state.CheckScan(family, *entries, KeysIn(family), &key));
  }
  return Status::OK();
}

Status Application::Open() {
  world_.Begin("opening the database");
  return db_.Open(world_.scenario, world_.database_path(), /*read_only=*/false,
                  random_);
}

Status Application::Recover() {
  world_.Begin("checking what was recovered");
  sequence_ = db_->GetLatestSequenceNumber();
  size_t point = 0;
  KVRAID_RETURN_IF_ERROR(db_.FindPoint(history_, &point));
  state_ = history_.StateAt(point);
  KVRAID_RETURN_IF_ERROR(CheckNothingLost(point, history_.logged));
  // One batch may have been under way.
  if (point + 20 < history_.length) world_.tally.Count(Event::kWritesLost);
  // What has been seen must stay.
  history_.length = point;
  Promise();
  KVRAID_RETURN_IF_ERROR(db_.CheckAll(state_));
  KVRAID_RETURN_IF_ERROR(RecoverPrepared());
  return CheckOldCopy(world_, random_);
}

Status Application::Age() {
  if (world_.scenario.age == Scenario::Age::kYoung) return Status::OK();
  const ArraySetup& setup = world_.scenario.setup;
  return Churn(setup.drive_size * setup.geometry.data * 5 / 4);
}

Status Application::Step() {
  KVRAID_RETURN_IF_ERROR(UnlessFull(TakeStep()));
  if (db_->GetLatestSequenceNumber() != sequence_)
    return Status::Aborted("something else has written to the tree");
  return called_by_collector
             ? Status::Aborted("the collector has called the application")
             : Status::OK();
}

Status Application::TakeStep() {
  const Scenario::Age age = world_.scenario.age;
  const uint64_t choice = random_.Below(200);
  if (choice < 6 && db_.database().pessimistic() != nullptr) return TakePhase();
  if (choice < 130) return WriteSome(/*may_wait=*/true);
  if (choice < 160) return Read();
  if (choice < 178) return UseView();
  if (choice < 184) return Sync();
  if (choice < 187) return Flush();
  if (choice < 189) return Compact();
  if (choice < 192)
    return age == Scenario::Age::kYoung ? Read()
                                        : Churn(random_.Between(1, 4) << 20);
  if (choice < 194) return age == Scenario::Age::kFull ? Fill() : Read();
  if (choice < 196) return Ingest();
  return choice < 198 ? WorkWhilePaused() : Copy(/*may_flush=*/true);
}

Status Application::Collect(const std::function<Status()>& collect) {
  // Until then, what a crash would go back to is live too.
  if (world_.scenario.logging == Logging::kNoWal)
    KVRAID_RETURN_IF_ERROR(Flush());
  collecting = true;
  const Status status = collect();
  collecting = false;
  return status.ok() ? CheckNoGarbage() : status;
}

Status Application::Close(bool trusted) {
  world_.Begin("closing the database");
  prepared_.reset();
  DropViews();
  if (trusted && random_.OneIn(2)) {
    db_.Delete();
  } else {
    KVRAID_RETURN_IF_ERROR(db_.Close());
  }
  Promise();
  world_.tally.Count(Event::kClose);
  return Status::OK();
}

Status Application::CheckNoGarbage() {
  ValueSizes sizes;
  ValueSizes of_backup;  // It shares nothing.
  for (const Family family :
       {kPlainFamily, kMergedFamily, kFilteredFamily, kBallastFamily}) {
    state_.AddValuesOf(family, &sizes);
    for (const View& view : views_) {
      if (view.snapshot != nullptr || (view.entries && view.family == family))
        view.state.AddValuesOf(family, &sizes);
    }
    const Notes& notes = world_.notes;
    if (notes.has_copy && notes.copy_is_on_array)
      notes.copy.AddValuesOf(family,
                             notes.copy_is_backup ? &of_backup : &sizes);
  }
  uint64_t seen = 0;
  for (const ValueSizes* some : {&sizes, &of_backup}) {
    for (const auto& [id, size] : *some) seen += size;
  }
  // Some is not worth a move, and some is in open groups.
  const uint64_t most = seen + seen / 10 + (2 << 20);
  const uint64_t records =
      db_.Property("kvraid.live-bytes") + db_.Property("kvraid.garbage-bytes");
  world_.tally.Count(Event::kGarbageChecked);
  if (records <= most) return Status::OK();
  return Status::Aborted(
      kGarbageKept, std::to_string(records) + " bytes of records, of which " +
                        std::to_string(seen) + " can be seen");
}

Status Application::UnlessFull(const Status& status) {
  const std::string message = status.ToString();
  if (!status.IsNoSpace() || !Contains(message, "the array is full"))
    return status;
  KVRAID_RETURN_IF_ERROR(WithContext(message, CheckNoGarbage()));
  if (!Contains(message, "live data in db") ||
      db_.Property("kvraid.used-bytes") <
          db_.Property("kvraid.capacity-bytes") / 10 * 7)
    return Status::Aborted(kGarbageKept,
                           "it has room, or does not say why not: " + message);
  world_.tally.Count(Event::kFull);
  if (Contains(message, " s old") || Contains(message, "copy"))
    world_.tally.Count(Event::kFullForAReader);
  return Status::OK();
}

Status Application::CheckFiltered() {
  for (int key = 0; key < kBusyKeys; ++key) {
    if (!state_.IsDoomed(key)) continue;
    std::string value;
    const Status status =
        db_->Get({}, db_.handles()[kFilteredFamily], KeyOf(key), &value);
    if (status.ok())
      return Status::Aborted("the filter has missed " + KeyOf(key));
    if (!status.IsNotFound()) return status;
    world_.tally.Count(Event::kFiltered);
  }
  return Status::OK();
}

Edit Application::NewPut(Family family, int key) {
  return {Kind::kPut, family, static_cast<uint16_t>(key),
          ++history_.last_number};
}

Status Application::WriteSome(bool may_wait) {
  std::vector<Edit> edits;
  bool merged = false;
  for (uint64_t count = random_.OneIn(3) ? random_.Between(2, 12) : 1;
       count > 0; --count) {
    // Some keys are far busier than others.
    Edit edit =
        NewPut(BusyFamily(), random_.Below(random_.OneIn(2) ? 20 : kBusyKeys));
    const uint64_t kind = random_.Below(40);
    if (kind < 4) {
      edit.kind = Kind::kDelete;
    } else if (kind == 4) {
      edit.kind = Kind::kDeleteRange;
      edit.number = std::min<int>(kBusyKeys, edit.key + random_.Between(1, 6));
      world_.tally.Count(Event::kDeleteRange);
    } else if (kind < 25 && edit.family == kMergedFamily &&
               state_.HasRoomForOperand(edit.key) &&
               !std::exchange(merged, true)) {
      edit.kind = Kind::kMerge;
      world_.tally.Count(Event::kMerge);
    }
    edits.push_back(edit);
  }
  if (edits.front().family != edits.back().family)
    world_.tally.Count(Event::kBatch);
  return Write(std::move(edits), may_wait);
}

Status Application::Write(std::vector<Edit> edits, bool may_wait) {
  world_.Begin("writing");
  const Logging logging = world_.scenario.logging;
  edits.push_back({Kind::kEndOfBatch, kPlainFamily, 0, ++history_.last_number});
  rocksdb::WriteBatch batch;
  for (const Edit& edit : edits)
    KVRAID_RETURN_IF_ERROR(AddTo(batch, db_.handles()[edit.family], edit));
  rocksdb::WriteOptions options;
  options.disableWAL = logging == Logging::kNoWal;
  options.sync = !options.disableWAL && random_.OneIn(8);
  options.no_slowdown = !may_wait;

  history_.Append(edits);
  Status status = WriteBatch(options, batch);
  if (status.IsNoSpace() || status.IsIncomplete())
    history_.length -= edits.size();
  if (status.IsIncomplete() && !may_wait) {
    world_.tally.Count(Event::kStalled);
    return Status::OK();
  }
  // Without faults, nothing can have kept the filter from running first.
  if (status.IsNoSpace() && !paused_ && world_.drives.erred().none())
    KVRAID_RETURN_IF_ERROR(CheckFiltered());
  KVRAID_RETURN_IF_ERROR(status);
  for (const Edit& edit : edits) state_.Apply(edit);
  sequence_ += batch.Count();
  if (logging == Logging::kWal) history_.logged = history_.length.load();
  if (options.sync) Promise();
  if (options.sync) world_.tally.Count(Event::kSyncedWrite);
  if (options.disableWAL) world_.tally.Count(Event::kUnloggedWrite);
  return status;
}

Status Application::Churn(uint64_t bytes) {
  const ArraySetup& setup = world_.scenario.setup;
  const uint64_t keys =
      setup.drive_size * setup.geometry.data / 4 / kUsualBallastValue;
  for (uint64_t done = 0; done < bytes; done += kUsualBallastValue) {
    KVRAID_RETURN_IF_ERROR(
        Write({NewPut(kBallastFamily, random_.Below(keys))}, !paused_));
  }
  return Status::OK();
}

// Writes until the array is full, and sees that deleting makes room again.
Status Application::Fill() {
  Status status;
  for (int key = 0; key < kBallastKeys && status.ok(); ++key) {
    if (!state_.Has(kBallastFamily, key))
      status = Write({NewPut(kBallastFamily, key)});
  }
  if (!status.IsNoSpace())
    return status.ok() ? Status::Aborted("the array never filled") : status;
  KVRAID_RETURN_IF_ERROR(UnlessFull(status));
  if (random_.OneIn(2)) return Status::OK();

  // A full array takes only deletes, so this batch cannot put its serial. Until
  // one follows that can, the keys may or may not be there.
  const ArraySetup& setup = world_.scenario.setup;
  const uint64_t freed =
      setup.drive_size * setup.geometry.data / 8 / kUsualBallastValue;
  const auto first = static_cast<uint16_t>(random_.Below(3 * freed));
  const Edit deletion{Kind::kDeleteRange, kBallastFamily, first,
                      static_cast<uint32_t>(first + freed)};
  DropViews();
  KVRAID_RETURN_IF_ERROR(CheckOldCopy(world_, random_));
  world_.Begin("deleting from a full array");
  history_.Append({&deletion, 1});
  rocksdb::WriteOptions options;
  options.disableWAL = world_.scenario.logging == Logging::kNoWal;
  KVRAID_RETURN_IF_ERROR(
      NeverFull(db_.base()->DeleteRange(options, db_.handles()[kBallastFamily],
                                        KeyOf(first), KeyOf(deletion.number))));
  state_.Apply(deletion);
  ++sequence_;
  status = Write({NewPut(kBallastFamily, kBallastKeys - 1)});
  return status.IsNoSpace()
             ? Status::Aborted(kGarbageKept,
                               "deleting made no room: " + status.ToString())
             : status;
}

Status Application::Read() {
  world_.Begin("reading");
  const auto family = static_cast<Family>(random_.Below(kFamilies));
  rocksdb::ColumnFamilyHandle* handle = db_.handles()[family];
  std::vector<int> numbers(random_.Between(1, 8));
  std::vector<std::string> keys;
  keys.reserve(numbers.size());
  for (int& number : numbers)
    keys.push_back(KeyOf(number = random_.Below(kBusyKeys)));
  std::vector<std::string> values(keys.size());
  const std::vector<Status> statuses =
      keys.size() == 1
          ? std::vector{db_->Get({}, handle, keys[0], values.data())}
          : db_->MultiGet({}, std::vector(keys.size(), handle),
                          {keys.begin(), keys.end()}, &values);
  for (size_t i = 0; i < keys.size(); ++i) {
    if (std::string unused; !db_->KeyMayExist({}, handle, keys[i], &unused)) {
      KVRAID_RETURN_IF_ERROR(state_.Check(family, numbers[i], std::nullopt));
    }
    KVRAID_RETURN_IF_ERROR(
        state_.CheckGet(family, numbers[i], statuses[i], values[i]));
  }
  return Status::OK();
}

Status Application::UseView() {
  world_.Begin("reading through a snapshot or an iterator");
  View& view = views_[random_.Below(views_.size())];
  if (random_.OneIn(6)) DropView(view);
  if (view.snapshot == nullptr && !view.entries) {
    view.state = state_;
    view.family = static_cast<Family>(random_.Below(kFamilies));
    view.key = 0;
    if (random_.OneIn(2)) {
      view.snapshot = db_->GetSnapshot();
    } else {
      view.entries.reset(db_->NewIterator({}, db_.handles()[view.family]));
      view.entries->SeekToFirst();
    }
    return Status::OK();
  }
  if (view.entries) {
    world_.tally.Count(Event::kLongIterator);
    return view.state.CheckScan(view.family, *view.entries, 60, &view.key);
  }
  world_.tally.Count(Event::kSnapshotRead);
  rocksdb::ReadOptions then;
  then.snapshot = view.snapshot;
  const std::unique_ptr<rocksdb::Iterator> entries(
      db_->NewIterator(then, db_.handles()[view.family]));
  view.key = random_.Below(kBusyKeys);
  entries->Seek(KeyOf(view.key));
  return view.state.CheckScan(view.family, *entries, 60, &view.key);
}

void Application::DropView(View& view) {
  view.entries.reset();
  if (view.snapshot != nullptr)
    db_->ReleaseSnapshot(std::exchange(view.snapshot, nullptr));
}

void Application::DropViews() {
  for (View& view : views_) DropView(view);
}

Status Application::Sync() {
  if (world_.scenario.logging == Logging::kNoWal) return Flush();
  world_.Begin("syncing the WAL");
  const bool durably = random_.OneIn(2);
  KVRAID_RETURN_IF_ERROR(NeverFull(db_->FlushWAL(durably)));
  history_.logged = history_.length.load();
  if (durably) Promise();
  return Status::OK();
}

Status Application::Flush() {
  world_.Begin("flushing");
  KVRAID_RETURN_IF_ERROR(NeverFull(db_->Flush({}, db_.handles())));
  Promise();
  return Status::OK();
}

Status Application::Compact() {
  world_.Begin("compacting");
  const Family family = BusyFamily();
  rocksdb::CompactRangeOptions options;
  options.bottommost_level_compaction =
      rocksdb::BottommostLevelCompaction::kForce;
  KVRAID_RETURN_IF_ERROR(NeverFull(
      db_->CompactRange(options, db_.handles()[family], nullptr, nullptr)));
  return family == kFilteredFamily ? CheckFiltered() : Status::OK();
}

Status Application::Ingest() {
  world_.Begin("ingesting");
  const std::string path = world_.host / "ingested.sst";
  rocksdb::SstFileWriter table({}, TestOptions());
  KVRAID_RETURN_IF_ERROR(table.Open(path));
  std::vector<Edit> edits;
  for (int key = random_.Below(kBusyKeys); key < kBusyKeys;
       key += random_.Between(1, 40)) {
    edits.push_back(NewPut(kPlainFamily, key));
    KVRAID_RETURN_IF_ERROR(table.Put(KeyOf(key), ValueOf(edits.back())));
  }
  // With the serial it overlaps the memtable, and so follows all earlier
  // writes.
  edits.push_back({Kind::kEndOfBatch, kPlainFamily, 0, ++history_.last_number});
  KVRAID_RETURN_IF_ERROR(
      table.Put(kSerialKey, std::to_string(edits.back().number)));
  KVRAID_RETURN_IF_ERROR(table.Finish());

  history_.Append(edits);
  const Status status =
      IngestWithRetries(*db_.get(), db_->DefaultColumnFamily(), path);
  if (status.IsNoSpace()) history_.length -= edits.size();
  KVRAID_RETURN_IF_ERROR(status);
  sequence_ = db_->GetLatestSequenceNumber();
  for (const Edit& edit : edits) state_.Apply(edit);
  Promise();
  world_.tally.Count(Event::kIngestion);
  return Status::OK();
}

Status Application::WorkWhilePaused() {
  world_.Begin("pausing background work");
  KVRAID_RETURN_IF_ERROR(db_->PauseBackgroundWork());
  paused_ = true;
  Status status;
  for (int i = 0; i < 10 && status.ok(); ++i)
    status = i % 2 == 0 ? WriteSome(/*may_wait=*/false) : Read();
  if (status.ok() && world_.scenario.age != Scenario::Age::kYoung)
    status = Churn(2 << 20);
  // With two-phase commit, RocksDB flushes for every copy.
  if (status.ok() && db_.database().pessimistic() == nullptr)
    status = Copy(/*may_flush=*/false);
  // With no flush to be had, what a crash would go back to stays live.
  if (status.IsNoSpace() && world_.scenario.logging == Logging::kNoWal)
    status = Status::OK();
  paused_ = false;
  KVRAID_RETURN_IF_ERROR(db_->ContinueBackgroundWork());
  if (status.ok()) world_.tally.Count(Event::kPause);
  return status;
}

Status Application::Copy(bool may_flush) {
  const bool flush = may_flush && random_.OneIn(2);
  const Status status = TakeAndCheckCopy(world_, db_.get(), flush, random_);
  // With neither a flush nor a WAL, a copy has the state of the last flush. It
  // rightly keeps values that the model has since overwritten or deleted.
  const bool kept_by_copy =
      status.IsNoSpace() && !flush &&
      world_.scenario.logging == Logging::kNoWal &&
      Contains(status.ToString(), "for a checkpoint or backup");
  return kept_by_copy ? Status::OK() : status;
}

}  // namespace kvraid::testing
