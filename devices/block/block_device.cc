#include "devices/block/block_device.h"

#include <algorithm>
#include <deque>
#include <unordered_set>
#include <utility>

#include "devices/base/random_id.h"
#include "devices/base/thread.h"
#include "devices/block/freed_regions.h"
#include "devices/block/index_recovery.h"
#include "devices/blocking_pool.h"

namespace kvraid {
namespace {

DeviceLimits LimitsOf(const Superblock& superblock, bool is_drive) {
  return {.max_key_size = kMaxObjectKeySize,
          .max_value_size = kMaxObjectSize,
          .capacity = superblock.object_area().count * kBlockSize,
          .ranged_reads = true,
          .unit_size = kBlockSize,
          .unit_payload = kBlockPayload,
          .medium_size = superblock.blocks * kBlockSize,
          .is_drive = is_drive};
}

// block_device.h explains the design, and why a crash is safe.
//
// Reads, and changes that can go ahead at once, run on the caller's queue.
// Whatever involves the index log is deferred to the device's own thread, where
// flushes that wait together share one append and one sync.
class BlockDevice : public Device {
 public:
  // Space that the medium has gained counts in the limits at once, since
  // SyncOnce() grows the device before the first change.
  BlockDevice(std::unique_ptr<Medium> medium, const Superblock& superblock,
              std::string owner)
      : Device(
            LimitsOf(superblock.GrownTo(medium->blocks()).value_or(superblock),
                     medium->is_drive())),
        medium_(std::move(medium)),
        id_(superblock.device_id),
        owner_at_open_(std::move(owner)),
        log_(std::make_unique<IndexLog>(*medium_, superblock)),
        superblock_(superblock) {}

  ~BlockDevice() override {
    {
      MutexLock lock(mutex_);
      closing_ = true;
      deferred_changed_.Signal();
    }
    if (thread_.joinable()) thread_.join();
  }

  Status Recover() {
    MutexLock lock(mutex_);
    KVRAID_RETURN_IF_ERROR(RecoverIndex(*medium_, superblock_, *log_, &index_));
    for (uint32_t slot = 0; slot < index_.table.slot_count(); ++slot) {
      if (const std::string_view key = index_.table.KeyAt(slot); !key.empty()) {
        Account(key, index_.table.ObjectAt(slot), 1);
      }
    }
    changed_keys_.insert(index_.misstated_keys.begin(),
                         index_.misstated_keys.end());
    thread_ = StartThread("kvraid-device", [this] { Work(); });
    return Status::OK();
  }

  DeviceUsage usage() const override {
    MutexLock lock(mutex_);
    return {index_.table.size(), used_blocks_ * kBlockSize};
  }

  uint64_t serial() const override { return id_; }

  Status List(const std::function<void(std::string_view)>& visit) override {
    constexpr uint32_t kSlotsPerLock = 4096;
    std::string keys;
    for (uint32_t slot = 0;; keys.clear()) {
      {
        MutexLock lock(mutex_);
        const ObjectTable& table = index_.table;
        if (slot == table.slot_count()) return Status::OK();
        for (const uint32_t end =
                 std::min(table.slot_count(), slot + kSlotsPerLock);
             slot < end; ++slot)
          PutString(&keys, table.KeyAt(slot));
      }
      for (Decoder in(keys); !in.empty();) {
        if (const std::string_view key = in.String(); !key.empty()) visit(key);
      }
    }
  }

  bool KeepsClaims() const override { return true; }
  Status ReadClaim(ClaimArea area, std::string* claim) override {
    return superblock().ReadClaim(*medium_, area, claim);
  }
  Status WriteClaim(ClaimArea area, std::string_view claim) override {
    KVRAID_RETURN_IF_ERROR(superblock().WriteClaim(*medium_, area, claim));
    if (area == ClaimArea::kHeartbeat) medium_->UnlockFile();
    return Status::OK();
  }
  std::string OwnerAtOpen() const override { return owner_at_open_; }
  void SetFence(const std::shared_ptr<const WriteFence>& fence) override {
    medium_->SetFence(fence);
  }

 protected:
  void Start(Command& command) override {
    switch (command.op) {
      case Request::Op::kRetrieve:
        return Retrieve(command, command.queue());
      case Request::Op::kExist:
        return command.Finish(Find(command.key) ? Status::OK()
                                                : Status::NotFound());
      case Request::Op::kStore:
      case Request::Op::kDelete:
        if (command.durable ? TrySyncArea(command) : TryChange(command)) return;
        return Defer(command);
      case Request::Op::kFlush:
      case Request::Op::kRepair:
      case Request::Op::kGrow:
        return Defer(command);
      case Request::Op::kDiscard:
        return RunBlocking(
            [this, &command] { command.Finish(Discard(command)); });
    }
  }

 private:
  // A store whose blocks have been allocated.
  struct AllocatedStore {
    bool SuitsSyncArea() const {
      return command->durable && SyncArea::Suits(command->key, object.size);
    }

    Command* command;
    Object object;
  };
  enum class Admission { kAdmitted, kNeedsFlush, kFull };

  Superblock superblock() const {
    MutexLock lock(mutex_);
    return superblock_;
  }

  std::optional<Object> Find(std::string_view key) const {
    MutexLock lock(mutex_);
    return index_.table.Find(key);
  }

  // Returns the status for a key that is not in the table. It has a message if
  // the key may have been lost: see IsSurelyAbsent().
  Status Absence(std::string_view key) const {
    MutexLock lock(mutex_);
    if (index_.unverified_keys.contains(key)) {
      return Status::NotFound("its last write is torn or damaged");
    }
    return index_.log_is_whole
               ? Status::NotFound()
               : Status::NotFound("a page of its index is torn or damaged");
  }

  void Retrieve(Command& command, IoQueue& queue) {
    const std::optional<Object> object = Find(command.key);
    if (!object) return command.Finish(Absence(command.key));
    const ObjectRead read(id_, command.key, *object, command.offset,
                          command.length);
    TransferSet transfers(
        *medium_, queue,
        [this, &command, read, salt = object->salt](Status status) {
          if (status.ok()) status = read.Finish(&command.result);
          if (status.IsCorruption()) {
            // If the key changed during the read, its blocks may have been
            // reused. That is not damage, so read it again.
            const std::optional<Object> now = Find(command.key);
            if (!now || now->salt != salt) return Defer(command);
          }
          command.Finish(std::move(status));
        });
    read.Start(*object, transfers);
  }

  // Starts a store or delete that need not be durable. Returns false if it must
  // be deferred instead, as when it has to wait for a flush.
  bool TryChange(Command& command) {
    Object object;
    {
      MutexLock lock(mutex_);
      // Stores in flight on callers' queues may take only half of an append's
      // room for changes, so that the device's thread never has to wait for
      // them.
      if (!synced_ || !failure_.ok() ||
          in_flight_bytes_ >= IndexLog::kMaxChangeBytes / 2 ||
          Admit(command, &object) != Admission::kAdmitted) {
        return false;
      }
    }
    if (command.op == Request::Op::kDelete) {
      command.Finish(Status::OK());
      return true;
    }
    TransferSet transfers(
        *medium_, command.queue(), [this, &command, object](Status status) {
          {
            MutexLock lock(mutex_);
            EndStore(command, object, status);
            has_unsynced_writes_ = has_unlogged_changes_ = true;
          }
          command.Finish(std::move(status));
        });
    WriteObject(id_, command.key, object, command.value.view(), transfers);
    return true;
  }

  // Starts a durable store as one write to the sync area. Returns false if it
  // does not fit there, the area is busy, or other changes await an append.
  bool TrySyncArea(Command& command) {
    const size_t size = command.value.size();
    const uint64_t blocks = SyncArea::BlocksFor(command.key, size);
    SyncArea sync_area;
    Object object;
    {
      MutexLock lock(mutex_);
      if (command.op != Request::Op::kStore ||
          !SyncArea::Suits(command.key, size) ||
          blocks > sync_area_.blocks.count || sync_area_busy_ ||
          has_unlogged_changes_ || !failure_.ok() ||
          table_bytes_ >= log_->max_table_bytes()) {
        return false;
      }
      sync_area = sync_area_;
      sync_area_.blocks = {sync_area.blocks.start + blocks,
                           sync_area.blocks.count - blocks};
      sync_area_busy_ = sync_area_used_ = true;
      object = {static_cast<uint32_t>(size),
                next_salt_++,
                {{sync_area.blocks.start, BlocksForValue(size)}}};
      in_flight_bytes_ += Account(command.key, object, 1);
    }
    TransferSet transfers(
        *medium_, command.queue(),
        [this, &command, object, sync_area, blocks](Status status) {
          bool overtaken = false;
          {
            MutexLock lock(mutex_);
            sync_area_busy_ = false;
            const Extent& own = object.extents.front();
            if (blocks > own.count)
              retired_.push_back({own.end(), blocks - own.count});
            EndStore(command, object, status);
            overtaken = sync_area_.salt != sync_area.salt;
            has_unlogged_changes_ |= overtaken;
          }
          // The sync area was closed during the write. An append that began
          // meanwhile lacks this entry, and recovery will stop looking for its
          // trailer. So the store is done again, through the log.
          if (overtaken && status.ok()) return Defer(command);
          command.Finish(std::move(status));
        });
    transfers.MakeWritesDurable();
    sync_area.Write(id_, command.key, object, command.value.view(), transfers);
    return true;
  }

  // Frees the unused rest of the sync area. Its trailers stay valid. The new
  // salt tells a store in flight that the area was closed.
  void CloseSyncArea() REQUIRES(mutex_) {
    index_.free_space.Free(sync_area_.blocks);
    sync_area_ = {.salt = next_salt_++};
  }

  // Enters a store whose write has ended into the table, for the next append to
  // log. If the write failed, fails the device instead.
  void EndStore(const Command& command, const Object& object,
                const Status& status) REQUIRES(mutex_) {
    if (!status.ok()) {
      failure_ = status;
      return;
    }
    const size_t entry_size = IndexEntry{command.key, object}.EncodedSize();
    in_flight_bytes_ -= entry_size;
    changed_bytes_ += entry_size;
    Retire(command.key, index_.table.Put(command.key, object));
    changed_keys_.insert(command.key);
  }

  // Carries out a delete in memory, or allocates `object` for a store. Returns
  // kNeedsFlush if an append must come first, because the next is full or
  // because only retired blocks are left.
  Admission Admit(const Command& command, Object* object) REQUIRES(mutex_) {
    if (changed_bytes_ + in_flight_bytes_ >= IndexLog::kMaxChangeBytes) {
      return Admission::kNeedsFlush;
    }
    if (command.op == Request::Op::kDelete) {
      if (std::optional<Object> old = index_.table.Erase(command.key)) {
        changed_bytes_ += IndexEntry{command.key, {}}.EncodedSize();
        changed_keys_.insert(command.key);
        has_unlogged_changes_ = true;
        Retire(command.key, std::move(old));
      }
      return Admission::kAdmitted;
    }
    if (table_bytes_ >= log_->max_table_bytes()) return Admission::kFull;
    const uint64_t blocks = BlocksForValue(command.value.size());
    if (blocks > index_.free_space.free_blocks()) CloseSyncArea();
    if (blocks > index_.free_space.free_blocks()) {
      return retired_.empty() ? Admission::kFull : Admission::kNeedsFlush;
    }
    *object = {static_cast<uint32_t>(command.value.size()), next_salt_++,
               index_.free_space.Allocate(blocks)};
    in_flight_bytes_ += Account(command.key, *object, 1);
    return Admission::kAdmitted;
  }

  // Takes a replaced or deleted object out of the totals. Its blocks become
  // free when the next append is durable.
  void Retire(std::string_view key, std::optional<Object> object)
      REQUIRES(mutex_) {
    if (!object) return;
    Account(key, *object, -1);
    retired_.insert(retired_.end(), object->extents.begin(),
                    object->extents.end());
  }

  // Adds the object to `table_bytes_` and `used_blocks_`, or with a `sign` of
  // -1 subtracts it. Returns the size of its index entry.
  size_t Account(std::string_view key, const Object& object, int64_t sign)
      REQUIRES(mutex_) {
    const size_t entry_size = IndexEntry{key, object}.EncodedSize();
    table_bytes_ += sign * entry_size;
    used_blocks_ += sign * BlocksForValue(object.size);
    return entry_size;
  }

  void Defer(Command& command) {
    MutexLock lock(mutex_);
    deferred_.push_back(&command);
    deferred_changed_.Signal();
  }

  void Work() {
    std::deque<Command*> commands;
    for (;;) {
      {
        MutexLock lock(mutex_);
        while (deferred_.empty() && !closing_) deferred_changed_.Wait(mutex_);
        if (deferred_.empty()) return;
        commands.swap(deferred_);
      }
      while (!commands.empty()) Serve(&commands);
    }
  }

  // Serves and removes the first of `commands`: one retrieve, repair or growth,
  // or else as many stores, deletes and flushes as one append can cover.
  void Serve(std::deque<Command*>* commands) {
    Command& first = *commands->front();
    if (first.op == Request::Op::kRetrieve) {
      commands->pop_front();
      IoQueue queue;
      return Retrieve(first, queue);
    }
    if (first.op == Request::Op::kRepair) {
      commands->pop_front();
      return first.Finish(Repair(&first.repaired));
    }
    if (first.op == Request::Op::kGrow) {
      commands->pop_front();
      const Status status = SyncOnce();
      return first.Finish(status.ok() ? Grow() : status);
    }

    std::vector<AllocatedStore> stores;
    std::vector<std::pair<Command*, Status>> served;
    Status status = SyncOnce();
    for (; !commands->empty(); commands->pop_front()) {
      Command& command = *commands->front();
      if (command.op == Request::Op::kRetrieve ||
          command.op == Request::Op::kRepair ||
          command.op == Request::Op::kGrow) {
        break;
      }
      Admission admission = Admission::kAdmitted;
      if (status.ok() && command.op != Request::Op::kFlush) {
        MutexLock lock(mutex_);
        Object object;
        while ((admission = Admit(command, &object)) == Admission::kFull &&
               discards_ > 0)
          discard_ended_.Wait(mutex_);
        if (!object.extents.empty()) stores.push_back({&command, object});
      }
      if (admission == Admission::kNeedsFlush) break;
      served.emplace_back(&command, admission == Admission::kFull
                                        ? Status::NoSpace("the device is full")
                                        : Status::OK());
    }
    if (status.ok()) status = Append(stores, /*even_if_unchanged=*/false);
    for (auto& [command, refusal] : served) {
      command->Finish(status.ok() ? std::move(refusal) : status);
    }
  }

  // Makes the recovered state durable, and takes up any space that the medium
  // has gained. It does so once, before the first change after opening: see
  // block_device.h. Returns the device's failure, if any.
  Status SyncOnce() {
    {
      MutexLock lock(mutex_);
      if (synced_ || !failure_.ok()) return failure_;
    }
    Status status = medium_->Sync();
    if (status.ok()) status = Append({}, /*even_if_unchanged=*/false);
    if (status.ok()) status = Grow();
    MutexLock lock(mutex_);
    synced_ = true;
    return failure_ = status;
  }

  // Makes every finished change durable, and `stores` with them. The values of
  // `stores` and the log's pages are written in one batch.
  Status Append(const std::vector<AllocatedStore>& stores,
                bool even_if_unchanged) {
    std::vector<Extent> retired;
    SyncArea sync_area;
    Status status;
    // Whether no earlier write awaits a sync. If so, durable writes take the
    // place of a sync of the whole medium.
    bool no_unsynced_writes = false;
    {
      MutexLock lock(mutex_);
      no_unsynced_writes = !std::exchange(has_unsynced_writes_, false);
      if (stores.empty() && changed_keys_.empty() && !even_if_unchanged) {
        return failure_;
      }
      std::vector<IndexEntry> changes;
      for (const std::string& key : changed_keys_) {
        changes.push_back({key, index_.table.Find(key)});
      }
      for (const AllocatedStore& store : stores) {
        changes.push_back({store.command->key, store.object});
      }
      status = log_->Compose(changes, index_.table, table_bytes_);
      changed_keys_.clear();
      changed_bytes_ = 0;
      has_unlogged_changes_ = false;
      retired.swap(retired_);
      CloseSyncArea();
      sync_area.salt = next_salt_++;
      // Set a new sync area aside only while small durable stores keep coming.
      if (std::exchange(sync_area_used_, false) ||
          std::ranges::any_of(stores, &AllocatedStore::SuitsSyncArea)) {
        sync_area.blocks = index_.free_space.AllocateRun(SyncArea::kMaxBlocks);
      }
    }
    if (status.ok()) {
      status = TransferSet::Run(*medium_, [&](TransferSet& transfers) {
        if (no_unsynced_writes) transfers.MakeWritesDurable();
        for (const AllocatedStore& store : stores) {
          WriteObject(id_, store.command->key, store.object,
                      store.command->value.view(), transfers);
        }
        log_->Write(sync_area, transfers);
      });
    }
    if (status.ok() && !no_unsynced_writes) status = medium_->Sync();

    MutexLock lock(mutex_);
    if (!status.ok()) return failure_ = status;
    log_->Confirm();
    sync_area_ = sync_area;
    for (const auto& [command, object] : stores) {
      in_flight_bytes_ -= IndexEntry{command->key, object}.EncodedSize();
      std::optional<Object> old = index_.table.Put(command->key, object);
      if (!old) continue;
      Account(command->key, *old, -1);
      // If the key changed during this append, the old blocks stay retired
      // until the next.
      std::vector<Extent>& freed =
          changed_keys_.contains(command->key) ? retired_ : retired;
      freed.insert(freed.end(), old->extents.begin(), old->extents.end());
    }
    for (const Extent& extent : retired) {
      index_.free_space.Free(extent);
      freed_.Add(extent);
    }
    return failure_;
  }

  Status Repair(uint32_t* repaired) {
    KVRAID_RETURN_IF_ERROR(SyncOnce());
    KVRAID_RETURN_IF_ERROR(superblock().Restore(*medium_, repaired));
    const uint32_t missing = log_->CountMissingPages();
    if (missing == 0) return Status::OK();
    *repaired += missing;
    // Append until the log's tail has passed the missing pages, and then once
    // more so that a page records the new tail.
    for (const uint64_t head = log_->head(); log_->tail() < head;) {
      KVRAID_RETURN_IF_ERROR(Append({}, /*even_if_unchanged=*/true));
    }
    return Append({}, /*even_if_unchanged=*/true);
  }

  // Moves the index log to the end of an enlarged medium. The old log stays in
  // force until the superblock names the new one, which has the whole table by
  // then. Changes that are made meanwhile go into the next append, as usual.
  Status Grow() {
    const Superblock former = superblock();
    const uint64_t blocks = medium_->blocks();
    if (std::exchange(blocks_seen_, blocks) == blocks) return Status::OK();
    const std::optional<Superblock> grown = former.GrownTo(blocks);
    if (!grown) return former.CopyToEnd(*medium_);
    auto log = std::make_unique<IndexLog>(*medium_, *grown);
    const Status status = WriteTableTo(*log, *grown);
    MutexLock lock(mutex_);
    if (!status.ok()) return failure_ = status;
    log_ = std::move(log);
    superblock_ = *grown;
    // The former copy of the superblock is left alone until the next open, as a
    // heartbeat may be on its way there.
    for (const Extent gained :
         {Extent{former.log_start(), former.log_pages},
          Extent{former.blocks, grown->log_start() - former.blocks}}) {
      index_.free_space.Free(gained);
      freed_.Add(gained);
    }
    SetSize(LimitsOf(*grown, medium_->is_drive()));
    return Status::OK();
  }

  // Writes the whole table to the new `log`, and then the superblock `grown`,
  // which puts that log in force.
  Status WriteTableTo(IndexLog& log, const Superblock& grown) {
    // After the sweep has ended, one more append confirms its last pages.
    for (bool whole = false, confirmed = false; !confirmed;
         whole = log.sweep_ended() || whole) {
      {
        MutexLock lock(mutex_);
        KVRAID_RETURN_IF_ERROR(failure_);
        CloseSyncArea();  // The new log would not find its trailers.
        KVRAID_RETURN_IF_ERROR(whole ? log.Compose({}, index_.table, 0)
                                     : log.ComposeSweep(index_.table));
      }
      KVRAID_RETURN_IF_ERROR(TransferSet::Run(
          *medium_, [&](TransferSet& transfers) { log.Write({}, transfers); }));
      log.Confirm();
      confirmed = whole;
    }
    KVRAID_RETURN_IF_ERROR(medium_->Sync());
    uint32_t unused = 0;
    return grown.Restore(*medium_, &unused);
  }

  // Discards the free blocks of the regions in `freed_`. Any free block may be
  // discarded, since no crash can bring back an object that had it. The blocks
  // are allocated for the duration, so that no store gets them.
  Status Discard(Command& command) {
    // Drives ignore shorter runs, or are slow about them.
    constexpr uint64_t kLeastBlocks = 8;
    constexpr uint64_t kMostBlocks = (256 << 20) / kBlockSize;
    const Deadline deadline = Clock::now() + std::chrono::seconds(1);
    if (MutexLock lock(mutex_); command.everything)
      freed_.Add({0, limits().medium_size / kBlockSize});
    Status status;
    while (status.ok() && (command.discarded == 0 || Clock::now() < deadline)) {
      std::vector<Extent> held;
      {
        MutexLock lock(mutex_);
        if (!synced_ || !failure_.ok() || cannot_discard_) break;
        const Extent range = freed_.Take(
            std::min(kMostBlocks, index_.free_space.free_blocks() / 4));
        if (range.count == 0) break;
        held = index_.free_space.AllocateWithin(range, kLeastBlocks);
        ++discards_;
      }
      for (const Extent& extent : held) {
        if (status.ok()) status = medium_->Discard(extent.start, extent.count);
        if (status.ok()) command.discarded += extent.count * kBlockSize;
      }
      MutexLock lock(mutex_);
      for (const Extent& extent : held) index_.free_space.Free(extent);
      cannot_discard_ = status.IsNotSupported();
      --discards_;
      discard_ended_.Signal();
    }
    return status.IsNotSupported() ? Status::OK() : status;
  }

  const std::unique_ptr<Medium> medium_;
  const uint64_t id_;
  const std::string owner_at_open_;
  // Only the device's thread changes the log. It holds `mutex_` to replace it.
  std::unique_ptr<IndexLog> log_;
  // The medium's size at the last Grow(). Only the device's thread uses it.
  uint64_t blocks_seen_ = 0;
  std::thread thread_;

  mutable Mutex mutex_;
  Superblock superblock_ GUARDED_BY(mutex_);
  RecoveredIndex index_ GUARDED_BY(mutex_);
  uint64_t used_blocks_ GUARDED_BY(mutex_) = 0;
  // The encoded size of the index entries of all objects.
  uint64_t table_bytes_ GUARDED_BY(mutex_) = 0;
  uint32_t next_salt_ GUARDED_BY(mutex_) = static_cast<uint32_t>(RandomId());

  // The keys that the next append has to log, and the size of their entries.
  std::unordered_set<std::string> changed_keys_ GUARDED_BY(mutex_);
  size_t changed_bytes_ GUARDED_BY(mutex_) = 0;
  // The size of the entries of the stores whose values are being written.
  size_t in_flight_bytes_ GUARDED_BY(mutex_) = 0;
  // The blocks that become free when the next append is durable.
  std::vector<Extent> retired_ GUARDED_BY(mutex_);

  // The commands that wait for the device's thread.
  std::deque<Command*> deferred_ GUARDED_BY(mutex_);
  CondVar deferred_changed_;
  SyncArea sync_area_ GUARDED_BY(mutex_);  // The part that is still unused.
  // A store to the sync area is in flight. One at a time keeps trailers in
  // order.
  bool sync_area_busy_ GUARDED_BY(mutex_) = false;
  // A store has gone to the sync area since the last append.
  bool sync_area_used_ GUARDED_BY(mutex_) = false;
  // Some of the changed keys have no trailer, so only an append makes them
  // durable.
  bool has_unlogged_changes_ GUARDED_BY(mutex_) = false;
  // Some values have been written, but not durably, since the last append.
  bool has_unsynced_writes_ GUARDED_BY(mutex_) = false;
  FreedRegions freed_ GUARDED_BY(mutex_);
  // The number of discards that have free blocks allocated just now.
  int discards_ GUARDED_BY(mutex_) = 0;
  CondVar discard_ended_;
  bool cannot_discard_ GUARDED_BY(mutex_) = false;
  // SyncOnce() has run.
  bool synced_ GUARDED_BY(mutex_) = false;
  bool closing_ GUARDED_BY(mutex_) = false;
  // Once this is an error, every change fails with it.
  Status failure_ GUARDED_BY(mutex_);
};

}  // namespace

DeviceLimits BlockDeviceLimits(uint64_t blocks) {
  return LimitsOf(Superblock::ForNewDevice(blocks), /*is_drive=*/false);
}

Status FormatBlockDevice(Medium& medium) {
  if (medium.blocks() < Superblock::kMinBlocks) {
    return Status::InvalidArgument("the device is too small");
  }
  uint32_t written = 0;
  return Superblock::ForNewDevice(medium.blocks()).Restore(medium, &written);
}

Status OpenBlockDevice(std::unique_ptr<Medium> medium,
                       std::shared_ptr<Device>* device) {
  Superblock superblock;
  std::string owner;
  KVRAID_RETURN_IF_ERROR(Superblock::Read(*medium, &superblock, &owner));
  auto opened = std::make_shared<BlockDevice>(std::move(medium), superblock,
                                              std::move(owner));
  KVRAID_RETURN_IF_ERROR(opened->Recover());
  *device = std::move(opened);
  return Status::OK();
}

}  // namespace kvraid
