#ifndef KVRAID_MAPPING_MOUNT_HOUSEKEEPER_H_
#define KVRAID_MAPPING_MOUNT_HOUSEKEEPER_H_

#include <thread>

#include "mapping/mount/host_mirror.h"
#include "mapping/value_files/listings.h"

namespace kvraid {

// While the array is being written, deletes the snapshots that are no longer
// pinned, and the directories that were removed more than `keep_removed` ago.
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
