#ifndef KVRAID_PLUGIN_SHARE_GUEST_H_
#define KVRAID_PLUGIN_SHARE_GUEST_H_

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "mapping/mount/mount.h"
#include "plugin/share/socket.h"

namespace kvraid {

// How this process reads an array that it need not hold. Each request goes to
// whichever process holds the array at that moment. While none does, it is
// answered from the devices, which a guest opens without writing anything or
// keeping anyone out. A request that a holder's coming or going has spoilt is
// made again. Thread-safe.
class Guest {
 public:
  // Answers a request from an open array.
  using Performer = std::function<Status(
      const std::shared_ptr<Mount>&, const Message& request, Message* answer)>;

  // The process has one for each array, for as long as anything uses it.
  static Status Of(MountTable& mounts, const std::string& root,
                   std::shared_ptr<Guest>* guest);

  const std::string& root() const { return root_; }

  // For one of the requests in reading.h.
  Status Ask(const Message& request, Message* answer);
  // For any request that changes nothing. If the array has failed, `report`
  // describes it.
  Status Ask(const Message& request, const Performer& perform, Message* answer,
             ArrayReport* report);
  // Makes a "snapshot" request under a pin of its own choice. The snapshot is
  // at `path` for as long as `pin` is open. One with a "use" may be lost if a
  // holder comes.
  Status Snapshot(Message request, FileDescriptor* pin, std::string* path,
                  Message* answer);

 private:
  // One of the two is there.
  struct Link {
    std::shared_ptr<Mount> mount;
    Connection connection;
  };

  Guest(MountTable& mounts, std::string root, std::unique_ptr<HostLocks> locks)
      : mounts_(mounts), root_(std::move(root)), locks_(std::move(locks)) {}

  // Calls `use` until the link that it was given has held.
  Status WithLink(const std::function<Status(Link&)>& use, ArrayReport* report);
  // Busy while a holder is opening or closing the array.
  Status TakeLink(Link* link, ArrayReport* report);
  static Status AskBy(Link& link, const Message& request,
                      const Performer& perform, Message* answer);

  const OwningProcess owner_;
  MountTable& mounts_;
  const std::string root_;
  const std::unique_ptr<HostLocks> locks_;

  Mutex mutex_;
  std::shared_ptr<Mount> own_mount_ GUARDED_BY(mutex_);  // Opened for reading.
  std::vector<Connection> idle_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_SHARE_GUEST_H_
