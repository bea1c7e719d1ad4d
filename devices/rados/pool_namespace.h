// The boundary between the RADOS back end and the module that links librados.
// It uses nothing else of KVRAID's, so the module stands alone. Results are
// librados's: a negative errno on failure.

#ifndef KVRAID_DEVICES_RADOS_POOL_NAMESPACE_H_
#define KVRAID_DEVICES_RADOS_POOL_NAMESPACE_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

namespace kvraid::rados {

// From rados://[USER@]POOL/NAMESPACE.
struct Address {
  std::string user;  // Empty for Ceph's default.
  std::string pool;
  std::string name;
};

// One namespace of a pool, through a connection of its own. Thread-safe.
class PoolNamespace {
 public:
  // Called once, from any thread, with the result.
  using Done = std::function<void(int64_t result)>;

  // Lets go of the namespace, and waits little for a cluster that is silent. No
  // operation may be in flight.
  virtual ~PoolNamespace() = default;

  // Both return -EBUSY, and name the holder, while another holds the namespace.
  // They wait for the lock of one that has died to expire.
  virtual int CheckNotHeld(std::string* holder) = 0;
  // Holds it until this is destroyed. A holder that did not let go is put on
  // Ceph's blocklist first, so that none of its writes can come later.
  virtual int Hold(std::string* holder) = 0;

  // None of these blocks, and their memory must last until `done`. A change is
  // atomic, and durable when it is done.
  virtual void Write(const std::string& object, std::string_view bytes,
                     Done done) = 0;
  virtual void Remove(const std::string& object, Done done) = 0;
  // The result is the number of bytes read, and the object's size.
  virtual void Read(const std::string& object, uint64_t offset, char* bytes,
                    size_t size, Done done) = 0;
  virtual void Stat(const std::string& object, Done done) = 0;

  // Blocks. It leaves out the object that carries the locks.
  virtual int List(const std::function<void(std::string_view)>& visit) = 0;
};

// The module's one entry point. On failure `step` says what it was doing. The
// number in its name goes up when anything in this file changes.
using Connect = int(const Address& address,
                    std::unique_ptr<PoolNamespace>* connected,
                    std::string* step);
inline constexpr const char* kConnectSymbol = "kvraid_rados_connect_1";

}  // namespace kvraid::rados

#endif  // KVRAID_DEVICES_RADOS_POOL_NAMESPACE_H_
