#include "kvraid/stateless/kvmd.h"

#include <future>
#include <utility>

#include "kvraid/stateless/journal.h"
#include "kvraid/stateless/key_locks.h"
#include "kvraid/stateless/pack_queue.h"
#include "kvraid/stateless/scrub.h"
#include "kvraid/stateless/values.h"
#include "kvraid/stateless/workers.h"

namespace kvraid::stateless {
namespace {

// Locks are taken in this order: those of keys, `stripes_`, and then any other.
class KvmdImpl : public Kvmd {
 public:
  KvmdImpl(const Config& config, std::unique_ptr<DeviceSet> devices)
      : config_(config),
        devices_(std::move(devices)),
        journal_(*devices_, config.crash_safe),
        values_(*devices_, config),
        packing_queue_(NewQueue()),
        finder_queue_(NewQueue()),
        workers_(config.threads, config.queue_depth) {}

  ~KvmdImpl() override { KvmdImpl::Flush().PermitUncheckedError(); }

  Status Recover() { return journal_.Replay(config_.abandon_unreadable); }

  Status Store(std::string_view key, std::string_view value,
               std::optional<Mechanism> mechanism) override {
    return Write(Storing(std::string(key), std::string(value), mechanism));
  }

  Status Delete(std::string_view key) override {
    return Write({std::string(key)});
  }

  Status Retrieve(std::string_view key, std::string* value) override {
    KVRAID_RETURN_IF_ERROR(values_.CheckKey(key));
    const std::string name(key);
    const KeyLock lock(locks_, name, KeyLocks::Mode::kShared);
    Transaction transaction(*devices_, stripes_);
    KVRAID_RETURN_IF_ERROR(
        transaction.Explain(values_.Read(transaction, name, value)));
    // A read only rewrites objects that are damaged or absent. Replacing an
    // intact one needs the journal, and is left to Scrub().
    if (!transaction.ReplacesIntactObject()) {
      devices_->TryWrite(transaction.TakeChanges());
    }
    return Status::OK();
  }

  void StoreAsync(std::string key, std::string value, Done done,
                  std::optional<Mechanism> mechanism) override {
    WriteAsync(Storing(std::move(key), std::move(value), mechanism),
               std::move(done));
  }

  void DeleteAsync(std::string key, Done done) override {
    WriteAsync({std::move(key)}, std::move(done));
  }

  void RetrieveAsync(std::string key, Retrieved done) override {
    const uint64_t affinity = StableHash(key);
    workers_.Submit(affinity,
                    [this, key = std::move(key), done = std::move(done)] {
                      std::string value;
                      const Status status = Retrieve(key, &value);
                      done(status, std::move(value));
                      workers_.Finish();
                    });
  }

  Status Flush() override {
    workers_.Drain();
    return devices_->Flush();
  }

  Status Rebuild(int index, std::shared_ptr<Device> replacement) override {
    return Maintain([&](Status* losses) {
      KVRAID_RETURN_IF_ERROR(devices_->CheckReplacement(index, replacement));
      KVRAID_RETURN_IF_ERROR(BeginMaintenance());
      if (!devices_->lost(index)) {
        // Repair damage elsewhere while the old device can still help. That may
        // be failing, so errors are ignored. The second pass reports whatever
        // remains.
        Status ignored;
        RestoreAll(&ignored).PermitUncheckedError();
      }
      return devices_->Replace(index, replacement,
                               [&] { return RestoreAll(losses); });
    });
  }

  Status Scrub() override {
    return Maintain([&](Status* losses) {
      const std::set<int> away = devices_->Away();
      if (!away.empty() && devices_->has_unprotected_values() &&
          !config_.abandon_unreadable) {
        return Status::IOError("a scrub would give up " + NameDevices(away) +
                               ", where only copies may be");
      }
      KVRAID_RETURN_IF_ERROR(BeginMaintenance());
      return RestoreAll(losses);
    });
  }

  std::vector<int> LostDevices() const override {
    std::vector<int> lost;
    for (int i = 0; i < devices_->size(); ++i) {
      if (devices_->lost(i)) lost.push_back(i);
    }
    return lost;
  }

  size_t max_key_size() const override { return values_.max_key_size(); }

 private:
  PackQueue NewQueue() {
    return {devices_->size(), config_.geometry.data, config_.pack_wait,
            [this](std::span<const Update* const> updates) {
              Transaction transaction(*devices_, stripes_);
              return Commit(transaction, updates);
            }};
  }

  Update Storing(std::string key, std::string value,
                 std::optional<Mechanism> mechanism) const {
    const Mechanism by_size = config_.MechanismFor(value.size());
    return {std::move(key), std::move(value), mechanism.value_or(by_size)};
  }

  Status Commit(Transaction& transaction,
                std::span<const Update* const> updates) {
    KVRAID_RETURN_IF_ERROR(
        transaction.Explain(values_.Stage(transaction, updates)));
    KVRAID_RETURN_IF_ERROR(journal_.Commit(transaction.TakeChanges(),
                                           /*free_space=*/!updates[0]->value));
    for (const Update* update : updates) {
      KVRAID_RETURN_IF_ERROR(values_.CheckHeld(*update));
    }
    return Status::OK();
  }

  // Writes the update, or returns nothing if it should wait for a stripe
  // instead.
  std::optional<Status> WriteAtOnce(const Update& update) {
    if (Status status = values_.Prepare(update, stripes_); !status.ok())
      return status;
    Transaction transaction(*devices_, stripes_);
    if (values_.NeedsNewStripe(transaction, update)) return std::nullopt;
    const Update* const only = &update;
    return Commit(transaction, {&only, 1});
  }

  // Locks the key until the update has been written. `done` runs before this
  // returns, unless the update waits for a stripe.
  void StartWrite(Update update, Done done) {
    locks_.Lock(update.key, KeyLocks::Mode::kExclusive);
    Done finish = [this, key = update.key,
                   done = std::move(done)](const Status& status) {
      locks_.Unlock(key, KeyLocks::Mode::kExclusive);
      done(status);
    };
    if (const std::optional<Status> status = WriteAtOnce(update)) {
      return finish(*status);
    }
    PackQueue& queue = update.mechanism == Mechanism::kPacking ? packing_queue_
                                                               : finder_queue_;
    queue.Add(std::move(update), std::move(finish));
  }

  Status Write(Update update) {
    const auto outcome = std::make_shared<std::promise<Status>>();
    std::future<Status> future = outcome->get_future();
    StartWrite(std::move(update),
               [outcome](const Status& status) { outcome->set_value(status); });
    return future.get();
  }

  void WriteAsync(Update update, Done done) {
    const uint64_t affinity = StableHash(update.key);
    Done finish = [this, done = std::move(done)](const Status& status) {
      done(status);
      workers_.Finish();
    };
    workers_.Submit(affinity, [this, update = std::move(update),
                               finish = std::move(finish)]() mutable {
      StartWrite(std::move(update), std::move(finish));
    });
  }

  Status RestoreAll(Status* losses) {
    return ScrubAll(*devices_, values_, journal_, config_.abandon_unreadable,
                    losses);
  }

  Status BeginMaintenance() {
    if (!config_.abandon_unreadable) {
      KVRAID_RETURN_IF_ERROR(CheckNoneNeedsAbsentDevices(*devices_, values_));
    }
    return devices_->BeginWrites(0);
  }

  // Runs `pass` while nothing else runs.
  Status Maintain(const std::function<Status(Status* losses)>& pass) {
    locks_.LockAll();
    Status losses;
    const Status status = pass(&losses);
    locks_.UnlockAll();
    return status.ok() ? losses : status;
  }

  const Config config_;
  const std::unique_ptr<DeviceSet> devices_;
  Journal journal_;
  Values values_;
  KeyLocks locks_;
  Mutex stripes_;  // Guards every stripe and index object on the devices.
  PackQueue packing_queue_;
  PackQueue finder_queue_;
  Workers workers_;
};

}  // namespace

Status Kvmd::Create(const Config& config, const Devices& devices,
                    std::unique_ptr<Kvmd>* kvmd) {
  KVRAID_RETURN_IF_ERROR(DeviceSet::Format(config, devices));
  return Open(config, devices, kvmd);
}

Status Kvmd::Open(const Config& config, const Devices& devices,
                  std::unique_ptr<Kvmd>* kvmd) {
  std::unique_ptr<DeviceSet> set;
  KVRAID_RETURN_IF_ERROR(DeviceSet::Open(config, devices, &set));
  auto opened = std::make_unique<KvmdImpl>(config, std::move(set));
  KVRAID_RETURN_IF_ERROR(opened->Recover());
  *kvmd = std::move(opened);
  return Status::OK();
}

}  // namespace kvraid::stateless
