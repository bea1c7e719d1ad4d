#ifndef KVRAID_KVRAID_STATELESS_TRANSACTION_H_
#define KVRAID_KVRAID_STATELESS_TRANSACTION_H_

#include <map>
#include <optional>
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
