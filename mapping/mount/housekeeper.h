// A thread that tidies an array twice a second, and once more as it stops. It
// deletes the snapshots of directories (see snapshots.h) that no process pins
// any more, and the directories that were removed more than `keep_removed`
// hours ago. It does nothing until this process has begun to write to the
// array, or after the op log has failed.

#ifndef KVRAID_MAPPING_MOUNT_HOUSEKEEPER_H_
#define KVRAID_MAPPING_MOUNT_HOUSEKEEPER_H_

#include <thread>

#include "mapping/mount/host_mirror.h"
#include "mapping/value_files/listings.h"

namespace kvraid {

class Housekeeper {
 public:
  Housekeeper(Array& array, HostMirror& mirror, ValueListings& listings);
  Housekeeper(const Housekeeper&) = delete;
  Housekeeper& operator=(const Housekeeper&) = delete;
  ~Housekeeper();

 private:
  void Work();
  void Tidy();

  Array& array_;
  HostMirror& mirror_;
  ValueListings& listings_;
  Mutex mutex_;
  CondVar stopped_;
  bool stopping_ GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_MOUNT_HOUSEKEEPER_H_
