#include "kvraid/stateless/scrub.h"

#include <algorithm>
#include <functional>
#include <set>

namespace kvraid::stateless {
namespace {

using Step = std::function<Status(Transaction&)>;

constexpr const char* kBucketName = "a finder object";

struct Inventory {
  std::set<SegmentKey> segments;
  std::set<std::string> buckets;
  Changes litter;  // Deletes what is left of incomplete journal records.
};

Status TakeInventory(const Devices& devices, Inventory* inventory) {
  for (int i = 0; i < std::ssize(devices); ++i) {
    if (devices[i] == nullptr) continue;
    const Status status = devices[i]->List([&](std::string_view object_key) {
      Kind kind{};
      SegmentKey key;
      if (!ParseObjectKey(object_key, &kind, &key)) return;
      if (kind == Kind::kData || kind == Kind::kClone) {
        inventory->segments.insert(key);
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
                bool abandon, Status* losses) {
  Inventory inventory;
  KVRAID_RETURN_IF_ERROR(TakeInventory(devices.Snapshot(), &inventory));
  KVRAID_RETURN_IF_ERROR(devices.Write(inventory.litter, /*durable=*/true));

  uint64_t failures = 0;
  Status cause;
  Status unanswered;
  Mutex uncontended;
  const auto restore = [&](const std::string& what, const Step& stage) {
    Transaction transaction(devices, uncontended);
    const Status status =
        WithContext(what, transaction.Explain(stage(transaction)));
    if (status.IsNotSupported()) return status;
    if (status.IsNotFound()) return Status::OK();
    if (!status.ok()) {
      if (++failures == 1) cause = status;
      if (!abandon && transaction.MetFailingMember()) unanswered = status;
      return Status::OK();
    }
    transaction.FetchChanged();
    // Writing only damaged or absent objects needs no journal, since a crash
    // cannot leave them worse than they were.
    return transaction.ReplacesIntactObject()
               ? journal.Commit(transaction.TakeChanges(), /*free_space=*/true)
               : devices.Write(transaction.TakeChanges(), /*durable=*/false);
  };

  for (const std::string& name : inventory.buckets) {
    std::vector<SegmentKey> keys;
    KVRAID_RETURN_IF_ERROR(restore(kBucketName, [&](Transaction& transaction) {
      return values.finder().RestoreBucket(transaction, name, &keys);
    }));
    inventory.segments.insert(keys.begin(), keys.end());
  }
  while (!inventory.segments.empty()) {
    const SegmentKey key =
        inventory.segments.extract(inventory.segments.begin()).value();
    std::vector<SegmentKey> others;
    KVRAID_RETURN_IF_ERROR(
        restore(NameKey(key.name), [&](Transaction& transaction) {
          return values.Restore(transaction, key, &others);
        }));
    for (const SegmentKey& other : others) inventory.segments.erase(other);
  }
  if (failures > 0) {
    *losses = Status::Corruption(
        std::to_string(failures) + " objects could not be restored",
        MessageOf(cause));
  }
  KVRAID_RETURN_IF_ERROR(devices.Flush());
  return unanswered;
}

Status CheckNoneNeedsAbsentDevices(DeviceSet& devices, Values& values) {
  const std::set<int> away = devices.Away();
  if (away.empty()) return Status::OK();
  Inventory inventory;
  KVRAID_RETURN_IF_ERROR(TakeInventory(devices.Snapshot(), &inventory));
  Mutex uncontended;
  const auto check = [&](const std::string& what, const Step& read) {
    Transaction transaction(devices, uncontended);
    const Status status = read(transaction);
    if (status.ok() || status.IsNotFound() ||
        std::ranges::none_of(transaction.Unanswered(), [&](int device) {
          return away.contains(device);
        })) {
      return Status::OK();
    }
    return WithContext(
        what + " may need " + NameDevices(away) + ", which any write gives up",
        transaction.Explain(status));
  };
  for (const std::string& name : inventory.buckets) {
    std::vector<SegmentKey> keys;
    KVRAID_RETURN_IF_ERROR(check(kBucketName, [&](Transaction& transaction) {
      return values.finder().RestoreBucket(transaction, name, &keys);
    }));
    inventory.segments.insert(keys.begin(), keys.end());
  }
  for (const SegmentKey& key : inventory.segments) {
    KVRAID_RETURN_IF_ERROR(
        check(NameKey(key.name), [&](Transaction& transaction) {
          Segment segment;
          return values.ReadSegment(transaction, key, &segment);
        }));
  }
  return Status::OK();
}

}  // namespace kvraid::stateless
