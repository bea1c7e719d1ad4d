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

// Has an application's SstFileManager count a database's separated values, as
// one more file, and applies its limit to them. RocksDB checks that limit only
// when it flushes, which a tree this small seldom does. Thread-safe.
class SpaceQuota {
 public:
  // It does nothing if the options have no manager, or `values` cannot be
  // written.
  SpaceQuota(const rocksdb::DBOptions& options, Values& values,
             const std::string& database);
  SpaceQuota(const SpaceQuota&) = delete;
  SpaceQuota& operator=(const SpaceQuota&) = delete;
  ~SpaceQuota() { Stop(); }

  // Between these the manager counts the values.
  Status Start();
  void Stop();

  // As far as the last liveness scan tells.
  bool IsReached() const;
  // Before that many bytes are added. Garbage counts until a liveness scan has
  // found it, so at the limit this waits for one, or is Incomplete.
  Status Admit(uint64_t bytes, bool may_wait);

 private:
  void Work();
  // Tells the manager how much there is now.
  void Update() REQUIRES(mutex_);
  uint64_t Changes() const;

  const std::shared_ptr<rocksdb::SstFileManager> manager_;
  const bool enforced_;  // Without paranoid_checks, RocksDB lets writes go on.
  Values& values_;
  const std::string path_;
  std::atomic<uint64_t> untold_ = 0;  // Bytes admitted since the last update.
  std::thread thread_;

  Mutex mutex_;
  CondVar changed_;
  bool running_ GUARDED_BY(mutex_) = false;
  uint64_t told_ GUARDED_BY(mutex_) = 0;
  bool scan_wanted_ GUARDED_BY(mutex_) = false;  // Until it has ended.
  uint64_t changes_at_scan_ GUARDED_BY(mutex_) = UINT64_MAX;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_WRITE_SPACE_QUOTA_H_
