#include "kvraid/stateless/scrub.h"

#include <functional>
#include <set>

namespace kvraid::stateless {
namespace {

struct Inventory {
  std::set<PieceKey> pieces;
  std::set<std::string> buckets;
  Changes litter;  // Of journal records that were never whole.
};

Status TakeInventory(const Devices& devices, Inventory* inventory) {
  for (int i = 0; i < std::ssize(devices); ++i) {
    if (devices[i] == nullptr) continue;
    const Status status = devices[i]->List([&](std::string_view object_key) {
      Kind kind{};
      PieceKey key;
      if (!ParseObjectKey(object_key, &kind, &key)) return;
      if (kind == Kind::kData || kind == Kind::kClone) {
        inventory->pieces.insert(key);
      } else if (kind == Kind::kBucket) {
        inventory->buckets.insert(key.name);
      } else if (kind == Kind::kJournal) {
        inventory->litter[{i, std::string(object_key)}].reset();
      }
    });
    KVRAID_RETURN_IF_ERROR(WithContext("device " + std::to_string(i), status));
  }
  return Status::OK();
}

}  // namespace

Status ScrubAll(DeviceSet& devices, Values& values, Journal& journal,
                Status* losses) {
  Inventory inventory;
  KVRAID_RETURN_IF_ERROR(TakeInventory(devices.Snapshot(), &inventory));
  KVRAID_RETURN_IF_ERROR(devices.Write(inventory.litter, /*durable=*/true));

  uint64_t failures = 0;
  Status cause;
  Mutex uncontended;
  const auto restore = [&](const std::function<Status(Transaction&)>& stage) {
    Transaction transaction(devices, uncontended);
    const Status status = stage(transaction);
    if (status.IsNotSupported()) return status;
    if (!status.ok() && !status.IsNotFound() && ++failures == 1) cause = status;
    if (!status.ok()) return Status::OK();
    transaction.FetchChanged();
    // Filling gaps needs no journal: a crash can only leave them as they were.
    return transaction.ReplacesIntactObject()
               ? journal.Commit(transaction.TakeChanges(), /*free_space=*/true)
               : devices.Write(transaction.TakeChanges(), /*durable=*/false);
  };

  for (const std::string& name : inventory.buckets) {
    std::vector<PieceKey> keys;
    KVRAID_RETURN_IF_ERROR(restore([&](Transaction& transaction) {
      return values.finder().RestoreBucket(transaction, name, &keys);
    }));
    inventory.pieces.insert(keys.begin(), keys.end());
  }
  while (!inventory.pieces.empty()) {
    const PieceKey key =
        inventory.pieces.extract(inventory.pieces.begin()).value();
    std::vector<PieceKey> others;
    KVRAID_RETURN_IF_ERROR(restore([&](Transaction& transaction) {
      return values.Restore(transaction, key, &others);
    }));
    for (const PieceKey& other : others) inventory.pieces.erase(other);
  }
  if (failures > 0) {
    *losses = Status::Corruption(
        std::to_string(failures) + " objects could not be restored",
        MessageOf(cause));
  }
  return devices.Flush();
}

}  // namespace kvraid::stateless
