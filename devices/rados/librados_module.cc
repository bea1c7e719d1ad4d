// The module that links librados: see pool_namespace.h.
//
// A holder has two of Ceph's locks. kAliveLock expires unless it is renewed,
// and tells whether the holder is alive. Ceph forgets who had an expired lock,
// so kOwnerLock never expires, and keeps the address that a successor must
// blocklist.

#include <pthread.h>
#include <rados/librados.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <chrono>
#include <climits>
#include <cstdlib>
#include <future>
#include <optional>
#include <thread>
#include <utility>

#include "devices/rados/pool_namespace.h"

namespace kvraid::rados {
namespace {

using std::chrono::seconds;

constexpr const char* kLockObject = "kvraid-lock";
constexpr const char* kAliveLock = "alive";
constexpr const char* kOwnerLock = "owner";
constexpr seconds kLease{10};
constexpr seconds kRenewalInterval{2};
constexpr std::chrono::milliseconds kPause{250};
// Ceph's default is an hour, and a paused host may wake later than that.
constexpr uint32_t kBlocklistSeconds = 30 * 24 * 3600;

struct Locker {
  std::array<char, 256> client{};
  std::array<char, 1024> cookie{};
  std::array<char, 256> address{};
};

// The connection to Ceph. The thread that renews the lock shares it, so that
// closing need not wait for a cluster that does not answer.
struct Session {
  Session() = default;
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;
  ~Session() {
    if (io != nullptr) rados_ioctx_destroy(io);
    if (cluster != nullptr) rados_shutdown(cluster);
  }

  int LockAlive() const {
    timeval lease{kLease.count(), 0};
    return rados_lock_exclusive(io, kLockObject, kAliveLock, cookie.c_str(), "",
                                &lease, LIBRADOS_LOCK_FLAG_MAY_RENEW);
  }

  // Returns how many clients hold `lock`, which is 0 or 1, or else -errno.
  int FindLocker(const char* lock, Locker* locker) const {
    int exclusive = 0;
    std::array<char, 256> tag{};
    size_t sizes[] = {tag.size(), locker->client.size(), locker->cookie.size(),
                      locker->address.size()};
    const ssize_t count = rados_list_lockers(
        io, kLockObject, lock, &exclusive, tag.data(), &sizes[0],
        locker->client.data(), &sizes[1], locker->cookie.data(), &sizes[2],
        locker->address.data(), &sizes[3]);
    return count == -ENOENT ? 0 : static_cast<int>(count);
  }

  rados_t cluster = nullptr;
  rados_ioctx_t io = nullptr;
  std::string cookie;  // Names this host and process.
  // Set once a change has timed out. It may still be carried out, so kOwnerLock
  // is then left in place, for the next holder to blocklist this one.
  std::atomic<bool> change_failed = false;
  std::atomic<bool> renewing = false;
};

// Renews kAliveLock until `stop` is ready, and then releases the locks.
void KeepLock(Session& session, const std::future<void>& stop) {
  while (stop.wait_for(kRenewalInterval) == std::future_status::timeout) {
    // A failure is ignored. If another host has the lock by now, it blocklists
    // this one.
    session.renewing = true;
    session.LockAlive();
    session.renewing = false;
  }
  if (!session.change_failed)
    rados_unlock(session.io, kLockObject, kOwnerLock, session.cookie.c_str());
  rados_unlock(session.io, kLockObject, kAliveLock, session.cookie.c_str());
}

class LibradosNamespace : public PoolNamespace {
 public:
  explicit LibradosNamespace(std::shared_ptr<Session> session)
      : session_(std::move(session)) {}

  ~LibradosNamespace() override {
    if (!released_.valid()) return;
    const bool silent = session_->change_failed || session_->renewing;
    session_.reset();
    stop_.set_value();
    released_.wait_for(silent ? kPause : kRenewalInterval);
  }

  int CheckNotHeld(std::string* holder) override {
    const auto end = std::chrono::steady_clock::now() + kLease + kPause;
    for (bool last = false;; std::this_thread::sleep_for(kPause)) {
      last = std::chrono::steady_clock::now() >= end;
      Locker locker;
      if (const int count = session_->FindLocker(kAliveLock, &locker);
          count <= 0)
        return count;
      *holder = locker.cookie.data();
      if (last) return -EBUSY;
    }
  }

  int Hold(std::string* holder) override {
    int result = session_->LockAlive();
    if (result == -EBUSY && (result = CheckNotHeld(holder)) == 0)
      result = session_->LockAlive();
    if (result < 0) return result;
    std::promise<void> released;
    std::future<void> when_released = released.get_future();
    std::thread([session = session_, stop = stop_.get_future(),
                 released = std::move(released)]() mutable {
      pthread_setname_np(pthread_self(), "kvraid-rados");
      KeepLock(*session, stop);
      session.reset();
      released.set_value();
    }).detach();
    released_ = std::move(when_released);
    result = FenceFormerHolder();
    return result < 0
               ? result
               : rados_lock_exclusive(session_->io, kLockObject, kOwnerLock,
                                      session_->cookie.c_str(), "", nullptr, 0);
  }

  void Write(const std::string& object, std::string_view bytes,
             Done done) override {
    Start(NotingFailure(std::move(done)), [&](rados_completion_t completion) {
      return rados_aio_write_full(session_->io, object.c_str(), completion,
                                  bytes.data(), bytes.size());
    });
  }

  void Remove(const std::string& object, Done done) override {
    Start(NotingFailure(std::move(done)), [&](rados_completion_t completion) {
      return rados_aio_remove(session_->io, object.c_str(), completion);
    });
  }

  void Read(const std::string& object, uint64_t offset, char* bytes,
            size_t size, Done done) override {
    Start(std::move(done), [&](rados_completion_t completion) {
      return rados_aio_read(session_->io, object.c_str(), completion, bytes,
                            size, offset);
    });
  }

  void Stat(const std::string& object, Done done) override {
    const auto size = std::make_shared<uint64_t>();
    Start(
        [size, done = std::move(done)](int64_t result) {
          done(result < 0 ? result : static_cast<int64_t>(*size));
        },
        [&](rados_completion_t completion) {
          return rados_aio_stat(session_->io, object.c_str(), completion,
                                size.get(), nullptr);
        });
  }

  int List(const std::function<void(std::string_view)>& visit) override {
    rados_list_ctx_t listing = nullptr;
    int result = rados_nobjects_list_open(session_->io, &listing);
    if (result < 0) return result;
    const std::unique_ptr<void, void (*)(void*)> closer(
        listing, rados_nobjects_list_close);
    const char* object = nullptr;
    while ((result = rados_nobjects_list_next(listing, &object, nullptr,
                                              nullptr)) == 0) {
      if (std::string_view(object) != kLockObject) visit(object);
    }
    return result == -ENOENT ? 0 : result;
  }

 private:
  int FenceFormerHolder() const {
    Locker former;
    int result = session_->FindLocker(kOwnerLock, &former);
    if (result <= 0) return result;
    result = rados_blocklist_add(session_->cluster, former.address.data(),
                                 kBlocklistSeconds);
    // An OSD catches up with a client's map before it serves that client. So no
    // object that we have read can change through the former holder afterwards.
    if (result == 0) result = rados_wait_for_latest_osdmap(session_->cluster);
    if (result == 0)
      result = rados_break_lock(session_->io, kLockObject, kOwnerLock,
                                former.client.data(), former.cookie.data());
    return result == -ENOENT ? 0 : result;
  }

  Done NotingFailure(Done done) const {
    return [session = session_.get(), done = std::move(done)](int64_t result) {
      if (result == -ETIMEDOUT) session->change_failed = true;
      done(result);
    };
  }

  template <typename Issue>
  static void Start(Done done, Issue issue) {
    auto pending = std::make_unique<Done>(std::move(done));
    const auto on_end = [](rados_completion_t completion, void* argument) {
      const std::unique_ptr<Done> ended(static_cast<Done*>(argument));
      const int result = rados_aio_get_return_value(completion);
      rados_aio_release(completion);
      (*ended)(result);
    };
    rados_completion_t completion = nullptr;
    if (const int result =
            rados_aio_create_completion2(pending.get(), on_end, &completion);
        result < 0)
      return (*pending)(result);
    Done* const released = pending.release();
    if (const int result = issue(completion); result < 0) {
      pending.reset(released);
      rados_aio_release(completion);
      (*pending)(result);
    }
  }

  std::shared_ptr<Session> session_;
  std::promise<void> stop_;
  std::future<void> released_;  // Valid once Hold() has the lock.
};

int Configure(rados_t cluster) {
  // By default librados waits for ever. The user's configuration may override
  // these timeouts, which are in seconds.
  for (const auto& [name, value] : {std::pair{"client_mount_timeout", "30"},
                                    {"rados_mon_op_timeout", "30"},
                                    {"rados_osd_op_timeout", "120"}}) {
    if (const int result = rados_conf_set(cluster, name, value); result < 0)
      return result;
  }
  int result = rados_conf_read_file(cluster, nullptr);
  if (result == -ENOENT && std::getenv("CEPH_ARGS") != nullptr) result = 0;
  if (result == 0) result = rados_conf_parse_env(cluster, nullptr);
  // Turn off librados's limits on what is in flight. At those an asynchronous
  // call blocks, and the array could not give up on a device that hangs. The
  // array has bounds of its own.
  for (const char* name :
       {"objecter_inflight_ops", "objecter_inflight_op_bytes"}) {
    if (result == 0) result = rados_conf_set(cluster, name, "0");
  }
  return result;
}

}  // namespace

extern "C" __attribute__((visibility("default")))
Connect kvraid_rados_connect_1;

// NOLINTNEXTLINE(readability-identifier-naming): it is a C symbol.
int kvraid_rados_connect_1(const Address& address,
                           std::unique_ptr<PoolNamespace>* connected,
                           std::string* step) {
  auto session = std::make_shared<Session>();
  *step = "reading Ceph's configuration, ceph.conf or what CEPH_CONF names";
  int result = rados_create(
      &session->cluster, address.user.empty() ? nullptr : address.user.c_str());
  if (result == 0) result = Configure(session->cluster);
  if (result < 0) return result;
  *step = "connecting to Ceph's monitors";
  if ((result = rados_connect(session->cluster)) < 0) return result;
  *step = "opening the pool";
  if ((result = rados_ioctx_create(session->cluster, address.pool.c_str(),
                                   &session->io)) < 0)
    return result;
  rados_ioctx_set_namespace(session->io, address.name.c_str());
  // Otherwise a write to a full pool waits for room, and so does a delete.
  rados_set_pool_full_try(session->io);
  std::array<char, HOST_NAME_MAX + 1> host{};
  gethostname(host.data(), host.size() - 1);
  session->cookie = "the host " + std::string(host.data()) + " (process " +
                    std::to_string(getpid()) + ")";
  *connected = std::make_unique<LibradosNamespace>(std::move(session));
  return 0;
}

}  // namespace kvraid::rados
