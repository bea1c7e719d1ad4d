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

// The parts of rados://[USER@]POOL/NAMESPACE.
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

  // Releases the namespace, and waits only briefly for a cluster that does not
  // answer. No operation may be in flight.
  virtual ~PoolNamespace() = default;

  // Returns -EBUSY, and sets `holder`, while another process holds the
  // namespace. It first waits long enough for the lock of a dead holder to
  // expire.
  virtual int CheckNotHeld(std::string* holder) = 0;
  // Holds the namespace until this object is destroyed, or fails as
  // CheckNotHeld() does. A holder that did not release it is put on Ceph's
  // blocklist first, so that none of its writes can come later.
  virtual int Hold(std::string* holder) = 0;

  // Write(), Remove(), Read() and Stat() do not block, and their memory must
  // last until `done` is called. A change is atomic, and is durable when it is
  // done. Write() replaces the whole object.
  virtual void Write(const std::string& object, std::string_view bytes,
                     Done done) = 0;
  virtual void Remove(const std::string& object, Done done) = 0;
  // The result is the number of bytes read.
  virtual void Read(const std::string& object, uint64_t offset, char* bytes,
                    size_t size, Done done) = 0;
  // The result is the object's size in bytes.
  virtual void Stat(const std::string& object, Done done) = 0;

  // Visits the name of every object but the one that carries the locks. Blocks.
  virtual int List(const std::function<void(std::string_view)>& visit) = 0;
};

// The module's one entry point. On failure `step` says what it was doing. The
// number in its symbol's name must go up when any declaration in this file
// changes.
using Connect = int(const Address& address,
                    std::unique_ptr<PoolNamespace>* connected,
                    std::string* step);
inline constexpr const char* kConnectSymbol = "kvraid_rados_connect_1";

}  // namespace kvraid::rados

#endif  // KVRAID_DEVICES_RADOS_POOL_NAMESPACE_H_
