#include "kvraid/stateless/transaction.h"

#include <algorithm>
#include <utility>

namespace kvraid::stateless {

bool Transaction::Object::Differs() const {
  if (!staged) return false;
  return !stored || stored->status.code() != staged->status.code() ||
         stored->payload != staged->payload;
}

void Transaction::LockStripes() {
  if (!stripes_lock_) stripes_lock_.emplace(stripes_);
}

void Transaction::ReadStored(const std::vector<Address>& addresses) {
  if (addresses.empty()) return;
  std::vector<Fetched> read = devices_.Read(addresses);
  for (size_t i = 0; i < addresses.size(); ++i) {
    objects_[addresses[i]].stored = std::move(read[i]);
  }
}

void Transaction::Fetch(std::span<const Address> addresses) {
  std::vector<Address> unknown;
  for (const Address& address : addresses) {
    if (objects_.try_emplace(address).second) unknown.push_back(address);
  }
  ReadStored(unknown);
}

const Fetched& Transaction::Get(const Address& address) {
  Fetch({&address, 1});
  const Object& object = objects_[address];
  return object.staged ? *object.staged : *object.stored;
}

std::vector<const Fetched*> Transaction::GetAll(
    std::span<const Address> addresses) {
  Fetch(addresses);
  std::vector<const Fetched*> objects;
  objects.reserve(addresses.size());
  for (const Address& address : addresses) objects.push_back(&Get(address));
  return objects;
}

void Transaction::Put(const Address& address, std::string payload) {
  objects_[address].staged = {Status::OK(), std::move(payload)};
}

void Transaction::Delete(const Address& address) {
  objects_[address].staged = {Status::NotFound()};
}

std::set<int> Transaction::Unanswered() const {
  std::set<int> devices;
  for (const auto& [address, object] : objects_) {
    if (object.stored && object.stored->status.IsIOError()) {
      devices.insert(address.device);
    }
  }
  return devices;
}

bool Transaction::MetFailingMember() const {
  return std::ranges::any_of(
      Unanswered(), [&](int device) { return devices_.serves(device); });
}

Status Transaction::Explain(const Status& status) const {
  if (!status.IsIOError() && !status.IsCorruption()) return status;
  std::set<int> needed = Unanswered();
  const bool answered = needed.empty();
  for (const auto& [address, object] : objects_) {
    if (object.stored && object.stored->status.IsCorruption()) {
      needed.insert(address.device);
    }
  }
  if (needed.empty()) return status;
  const std::string context = "cannot read from " + NameDevices(needed);
  return answered ? WithContext(context, status)
                  : Status::IOError(context, MessageOf(status));
}

void Transaction::FetchChanged() {
  std::vector<Address> unread;
  for (const auto& [address, object] : objects_) {
    if (!object.stored) unread.push_back(address);
  }
  ReadStored(unread);
}

bool Transaction::ReplacesIntactObject() const {
  return std::ranges::any_of(objects_, [](const auto& entry) {
    const Object& object = entry.second;
    return object.Differs() && object.stored &&
           (object.stored->status.ok() ||
            object.stored->status.IsNotSupported());
  });
}

Changes Transaction::TakeChanges() {
  Changes changes;
  for (auto& [address, object] : objects_) {
    if (!object.staged || !object.Differs()) continue;
    std::optional<std::string>& payload = changes[address];
    if (object.staged->status.ok()) payload = std::move(object.staged->payload);
  }
  objects_.clear();
  return changes;
}

}  // namespace kvraid::stateless
