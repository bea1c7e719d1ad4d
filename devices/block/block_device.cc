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

// Reads, and changes that can go ahead at once, run on the caller's queue.
// Whatever involves the index log goes to the device's own thread, where
// flushes that wait together share one append and one sync.
class BlockDevice : public Device {
 public:
  // Room that the medium has gained counts at once, as it is taken up before
  // the first change.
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
  // A store that has its blocks.
  struct Placed {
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
            // Not damage, if the key changed and its blocks were reused.
            const std::optional<Object> now = Find(command.key);
            if (!now || now->salt != salt) return Defer(command);
          }
          command.Finish(std::move(status));
        });
    read.Start(*object, transfers);
  }

  // Starts a store or delete, unless it has to wait for a flush.
  bool TryChange(Command& command) {
    Object object;
    {
      MutexLock lock(mutex_);
      // Stores on callers' queues get only half of an append, so that the
      // device's thread never has to wait for them.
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

  // Starts a durable store, if one write can make it so and nothing else needs
  // to be.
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
          // An append that began meanwhile lacks it, and ends the life of its
          // note.
          if (overtaken && status.ok()) return Defer(command);
          command.Finish(std::move(status));
        });
    transfers.MakeWritesDurable();
    sync_area.Write(id_, command.key, object, command.value.view(), transfers);
    return true;
  }

  // Frees what is left of the lane. Its notes stay.
  void CloseSyncArea() REQUIRES(mutex_) {
    index_.free_space.Free(sync_area_.blocks);
    sync_area_ = {.salt = next_salt_++};
  }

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

  // Carries out a delete, or finds blocks for a store.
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

  // Its blocks are free only once the log says so durably.
  void Retire(std::string_view key, std::optional<Object> object)
      REQUIRES(mutex_) {
    if (!object) return;
    Account(key, *object, -1);
    retired_.insert(retired_.end(), object->extents.begin(),
                    object->extents.end());
  }

  // Returns the size of the object's entry.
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

  // Serves as many of `commands` as one append to the log can cover.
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

    std::vector<Placed> stores;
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

  // What recovery read may be only in the drive's cache, left by a killed
  // process. It must be durable, and in pages, before its free blocks are used.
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

  // Makes every finished change durable, and `stores` with them: their values
  // and the log's pages go out in one round.
  Status Append(const std::vector<Placed>& stores, bool even_if_unchanged) {
    std::vector<Extent> retired;
    SyncArea sync_area;
    Status status;
    bool only_these = false;  // No other write is waiting to be made durable.
    {
      MutexLock lock(mutex_);
      only_these = !std::exchange(has_unsynced_writes_, false);
      if (stores.empty() && changed_keys_.empty() && !even_if_unchanged) {
        return failure_;
      }
      std::vector<IndexEntry> changes;
      for (const std::string& key : changed_keys_) {
        changes.push_back({key, index_.table.Find(key)});
      }
      for (const Placed& store : stores) {
        changes.push_back({store.command->key, store.object});
      }
      status = log_->Compose(changes, index_.table, table_bytes_);
      changed_keys_.clear();
      changed_bytes_ = 0;
      has_unlogged_changes_ = false;
      retired.swap(retired_);
      CloseSyncArea();
      sync_area.salt = next_salt_++;
      if (std::exchange(sync_area_used_, false) ||
          std::ranges::any_of(stores, &Placed::SuitsSyncArea)) {
        sync_area.blocks = index_.free_space.AllocateRun(SyncArea::kMaxBlocks);
      }
    }
    if (status.ok()) {
      status = TransferSet::Run(*medium_, [&](TransferSet& transfers) {
        if (only_these) transfers.MakeWritesDurable();
        for (const Placed& store : stores) {
          WriteObject(id_, store.command->key, store.object,
                      store.command->value.view(), transfers);
        }
        log_->Write(sync_area, transfers);
      });
    }
    if (status.ok() && !only_these) status = medium_->Sync();

    MutexLock lock(mutex_);
    if (!status.ok()) return failure_ = status;
    log_->Confirm();
    sync_area_ = sync_area;
    for (const auto& [command, object] : stores) {
      in_flight_bytes_ -= IndexEntry{command->key, object}.EncodedSize();
      std::optional<Object> old = index_.table.Put(command->key, object);
      if (!old) continue;
      Account(command->key, *old, -1);
      // If the key changed meanwhile, the next append settles it.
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
    // Sweep until the log has left those pages behind, and a page says so.
    for (const uint64_t head = log_->head(); log_->tail() < head;) {
      KVRAID_RETURN_IF_ERROR(Append({}, /*even_if_unchanged=*/true));
    }
    return Append({}, /*even_if_unchanged=*/true);
  }

  // Moves the index log to the end of an enlarged medium. The old one stays in
  // force until the superblock names the new one, which has the whole table by
  // then. Changes that are made meanwhile go into the next append, as ever.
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

  Status WriteTableTo(IndexLog& log, const Superblock& grown) {
    // The second round confirms the first one's last pages.
    for (bool whole = false, confirmed = false; !confirmed;
         whole = log.sweep_ended() || whole) {
      {
        MutexLock lock(mutex_);
        KVRAID_RETURN_IF_ERROR(failure_);
        CloseSyncArea();  // The new log would not find its notes.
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

  // Blocks are free only once the log says so durably, so any free block may be
  // discarded. Meanwhile it is held as if it were in use.
  Status Discard(Command& command) {
    // Drives ignore less, or are slow about it.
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
  // Only the device's thread changes it, and replaces it under the mutex.
  std::unique_ptr<IndexLog> log_;
  uint64_t blocks_seen_ = 0;  // By that thread, when it last tried to grow.
  std::thread thread_;

  mutable Mutex mutex_;
  Superblock superblock_ GUARDED_BY(mutex_);
  RecoveredIndex index_ GUARDED_BY(mutex_);
  uint64_t used_blocks_ GUARDED_BY(mutex_) = 0;
  uint64_t table_bytes_ GUARDED_BY(mutex_) = 0;  // As entries in the log.
  uint32_t next_salt_ GUARDED_BY(mutex_) = static_cast<uint32_t>(RandomId());

  // What the next append has to log, and the size of its entries.
  std::unordered_set<std::string> changed_keys_ GUARDED_BY(mutex_);
  size_t changed_bytes_ GUARDED_BY(mutex_) = 0;
  size_t in_flight_bytes_ GUARDED_BY(mutex_) = 0;
  std::vector<Extent> retired_ GUARDED_BY(mutex_);

  std::deque<Command*> deferred_ GUARDED_BY(mutex_);
  CondVar deferred_changed_;
  SyncArea sync_area_ GUARDED_BY(mutex_);  // What is left of it.
  bool sync_area_busy_ GUARDED_BY(mutex_) =
      false;  // One store at a time keeps notes in order.
  bool sync_area_used_ GUARDED_BY(mutex_) = false;
  // Of the changed keys, some have no note.
  bool has_unlogged_changes_ GUARDED_BY(mutex_) = false;
  bool has_unsynced_writes_ GUARDED_BY(mutex_) = false;
  FreedRegions freed_ GUARDED_BY(mutex_);
  int discards_ GUARDED_BY(mutex_) = 0;  // That hold free blocks now.
  CondVar discard_ended_;
  bool cannot_discard_ GUARDED_BY(mutex_) = false;
  bool synced_ GUARDED_BY(mutex_) = false;
  bool closing_ GUARDED_BY(mutex_) = false;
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
