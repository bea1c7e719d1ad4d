// One operation's view of the devices. A transaction reads each object at most
// once, and sees its own changes. It writes nothing: the changes are staged in
// memory, for the caller to take and commit.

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

// Not thread-safe.
class Transaction {
 public:
  // `stripes` is the mutex that LockStripes() takes.
  Transaction(DeviceSet& devices, Mutex& stripes)
      : devices_(devices), stripes_(stripes) {}

  // Takes the one lock on all stripes and their metadata, and holds it until
  // the transaction ends. Those are shared between keys, so no key's lock
  // protects them. It may be called more than once.
  void LockStripes();

  // Reads, in parallel, the objects that have not been read or changed yet.
  void Fetch(std::span<const Address> addresses);
  // These return objects as the staged changes leave them, and read them if
  // need be. A result is valid until its address is next changed.
  const Fetched& Get(const Address& address);
  std::vector<const Fetched*> GetAll(std::span<const Address> addresses);

  void Put(const Address& address, std::string payload);
  void Delete(const Address& address);

  // Returns the devices on which a read gave an IOError, lost ones included.
  std::set<int> Unanswered() const;
  // Whether one of Unanswered() is a full member, and so may answer another
  // time.
  bool MetFailingMember() const;
  // Adds to an IOError or Corruption the devices whose objects could not be
  // read. The result is Corruption only if every device answered. Other
  // statuses pass unchanged.
  Status Explain(const Status& status) const;

  // Reads the objects that the changes would replace, so that TakeChanges() can
  // leave out those that are right already.
  void FetchChanged();
  // Whether a change replaces an object that was read and found intact.
  bool ReplacesIntactObject() const;
  // Returns the changes, less those that are known to change nothing. Call it
  // last.
  Changes TakeChanges();

 private:
  struct Object {
    // Whether a change is staged, and is not known to match the device.
    bool Differs() const;

    std::optional<Fetched> stored;  // What the device has, if it was read.
    std::optional<Fetched> staged;  // What Put() or Delete() made of it.
  };

  void ReadStored(const std::vector<Address>& addresses);

  DeviceSet& devices_;
  Mutex& stripes_;
  std::optional<MutexLock> stripes_lock_;
  std::map<Address, Object> objects_;
};

}  // namespace kvraid::stateless

#endif  // KVRAID_KVRAID_STATELESS_TRANSACTION_H_
