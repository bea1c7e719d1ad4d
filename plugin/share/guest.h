// How a process reads an array without having to hold it.
//
// Each request goes to whichever process holds the array at that moment, which
// may be this one. While there is no holder, the request is answered from the
// devices, which a guest opens without writing anything or keeping anyone out.
// A request that fails because a holder came or went is retried, for up to five
// minutes.

#ifndef KVRAID_PLUGIN_SHARE_GUEST_H_
#define KVRAID_PLUGIN_SHARE_GUEST_H_

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "mapping/mount/mount.h"
#include "plugin/share/socket.h"

namespace kvraid {

// Thread-safe.
class Guest {
 public:
  // Answers a request from an array that is open in this process.
  using Performer = std::function<Status(
      const std::shared_ptr<Mount>&, const Message& request, Message* answer)>;

  // Returns this process's guest of the array at `root`. All callers share one,
  // which lasts for as long as any of them uses it.
  static Status Of(MountTable& mounts, const std::string& root,
                   std::shared_ptr<Guest>* guest);

  const std::string& root() const { return root_; }

  // Makes one of the requests in reading.h.
  Status Ask(const Message& request, Message* answer);
  // Makes any request that changes nothing. `perform` answers it, unless
  // another process holds the array. If the array has failed, `report`
  // describes the failure. `report` may be null.
  Status Ask(const Message& request, const Performer& perform, Message* answer,
             ArrayReport* report);
  // Makes a "snapshot" request, under a pin number that this call chooses. That
  // is a snapshot of a directory (mapping/mount/snapshots.h), and not one of
  // RocksDB's. It stays at `path`, below the array's root, for as long as `pin`
  // is open.
  //
  // On an idle array the snapshot exists only in this process's memory. The
  // next holder makes it again, unless the request has a "use" field, in which
  // case the snapshot is lost when a holder comes.
  Status TakeSnapshot(Message request, FileDescriptor* pin, std::string* path,
                      Message* answer);

 private:
  // A way to reach the array: either a mount in this process, or a connection
  // to the holder.
  struct Link {
    std::shared_ptr<Mount> mount;
    Connection connection;
  };

  Guest(MountTable& mounts, std::string root, std::unique_ptr<HostLocks> locks)
      : mounts_(mounts), root_(std::move(root)), locks_(std::move(locks)) {}

  // Calls `use` with a link, and retries with another link if a holder's coming
  // or going made the call fail.
  Status WithLink(const std::function<Status(Link&)>& use, ArrayReport* report);
  // Finds or makes a link. Returns Busy while a holder is opening or closing
  // the array.
  Status TakeLink(Link* link, ArrayReport* report);
  static Status AskBy(Link& link, const Message& request,
                      const Performer& perform, Message* answer);

  const OwningProcess owner_;
  MountTable& mounts_;
  const std::string root_;
  const std::unique_ptr<HostLocks> locks_;

  Mutex mutex_;
  // The array, opened for reading while it has no holder.
  std::shared_ptr<Mount> own_mount_ GUARDED_BY(mutex_);
  // Connections to the holder that no request is using.
  std::vector<Connection> idle_ GUARDED_BY(mutex_);
};

}  // namespace kvraid

#endif  // KVRAID_PLUGIN_SHARE_GUEST_H_
