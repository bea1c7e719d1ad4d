#ifndef KVRAID_KVRAID_STATELESS_TRANSACTION_H_
#define KVRAID_KVRAID_STATELESS_TRANSACTION_H_

#include <map>
#include <optional>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "devices/base/mutex.h"
#include "kvraid/stateless/device_set.h"
#include "kvraid/stateless/object.h"

namespace kvraid::stateless {

// One operation's view of the devices. It reads each object at most once, and
// sees its own changes, which stay in memory for the caller to commit.
class Transaction {
 public:
  Transaction(DeviceSet& devices, Mutex& stripes)
      : devices_(devices), stripes_(stripes) {}

  // Stripes and their metadata are shared between keys, so no key's lock
  // protects them. This takes the lock that does, until the transaction ends.
  void LockStripes();

  // Reads in parallel those that are not known yet.
  void Fetch(std::span<const Address> addresses);
  // The results are valid until their addresses are next changed.
  const Fetched& Get(const Address& address);
  std::vector<const Fetched*> GetAll(std::span<const Address> addresses);

  void Put(const Address& address, std::string payload);
  void Delete(const Address& address);

  // The devices that were asked for an object and could not say.
  std::set<int> Unanswered() const;
  // Whether one of those is a full member, which may answer another time.
  bool MetFailingMember() const;
  // Adds to an IOError or Corruption the devices that could not be read. It is
  // Corruption only if all of them answered. Other statuses pass unchanged.
  Status Explain(const Status& status) const;

  // Reads what the changes would replace, so that fewer need be made.
  void FetchChanged();
  // Whether a change replaces an object that was read and found intact.
  bool ReplacesIntactObject() const;
  // The changes, less those that are known to change nothing. Call it last.
  Changes TakeChanges();

 private:
  struct Object {
    bool Differs() const;

    std::optional<Fetched> stored;
    std::optional<Fetched> staged;
  };

  void ReadStored(const std::vector<Address>& addresses);

  DeviceSet& devices_;
  Mutex& stripes_;
  std::optional<MutexLock> stripes_lock_;
  std::map<Address, Object> objects_;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_TRANSACTION_H_
