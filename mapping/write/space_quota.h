// Has the application's SstFileManager count a database's separated values, as
// one more file, and applies the manager's space limit to writes. RocksDB
// checks that limit only when it flushes, which a tree this small seldom does.
//
// Garbage counts against the limit until a liveness scan has found it. So at
// the limit, a write is refused only after a scan has had the chance to make
// room.

#ifndef KVRAID_MAPPING_WRITE_SPACE_QUOTA_H_
#define KVRAID_MAPPING_WRITE_SPACE_QUOTA_H_

#include <atomic>
#include <memory>
#include <string>
#include <thread>

#include "mapping/values/values.h"

namespace rocksdb {
struct DBOptions;
class SstFileManager;
}  // namespace rocksdb

namespace kvraid {

// Thread-safe.
class SpaceQuota {
 public:
  // The quota does nothing if `options` have no SstFileManager, or `values`
  // cannot be written.
  SpaceQuota(const rocksdb::DBOptions& options, Values& values,
             const std::string& database);
  SpaceQuota(const SpaceQuota&) = delete;
  SpaceQuota& operator=(const SpaceQuota&) = delete;
  ~SpaceQuota() { Stop(); }

  // The manager counts the values from Start() until Stop().
  Status Start();
  void Stop();

  // Whether the limit has been reached, as far as the last liveness scan tells.
  bool IsReached() const;
  // Call it before a write adds `bytes`. Returns SpaceLimit if the limit has
  // been reached. If the database has changed since the quota's last liveness
  // scan, it first waits for another, or without `may_wait` starts one and
  // returns Incomplete.
  Status Admit(uint64_t bytes, bool may_wait);

 private:
  void Work();
  // Tells the manager how many bytes of the store are not known to be garbage.
  void Update() REQUIRES(mutex_);
  // Returns a count that rises with anything that may have made garbage in the
  // store.
  uint64_t Changes() const;

  const std::shared_ptr<rocksdb::SstFileManager> manager_;
  const bool enforced_;  // Without paranoid_checks, RocksDB lets writes go on.
  Values& values_;
  // The file name under which the manager tracks the values.
  const std::string path_;
  // Bytes admitted since the last update.
  std::atomic<uint64_t> unreported_bytes_ = 0;
  std::thread thread_;

  Mutex mutex_;
  CondVar changed_;
  bool running_ GUARDED_BY(mutex_) = false;
  // Bytes that the manager was told of.
  uint64_t reported_bytes_ GUARDED_BY(mutex_) = 0;
  // Set from when a writer asks for a liveness scan until that has ended.
  bool scan_wanted_ GUARDED_BY(mutex_) = false;
  // What Changes() was when the last such scan began.
  uint64_t changes_at_scan_ GUARDED_BY(mutex_) = UINT64_MAX;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_SPACE_QUOTA_H_
