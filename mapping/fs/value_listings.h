#ifndef KVRAID_MAPPING_FS_VALUE_LISTINGS_H_
#define KVRAID_MAPPING_FS_VALUE_LISTINGS_H_

#include <map>
#include <memory>
#include <string>

#include "kvraid/store/value_store.h"
#include "mapping/fs/value_file.h"

namespace kvraid {

// Some of a store's groups as they were at one moment, which read as a value
// file. It keeps nothing alive.
struct ValueListing {
  ValueFileDirectory directory;
  uint64_t file_size = 0;
};

// Gives each part on the array a size and a layout that stay the same while the
// array is open, though the collector moves its records. Thread-safe.
class ValueListings {
 public:
  explicit ValueListings(Volume& volume) : volume_(volume) {}

  // For a part, the listing that was made when it was first asked for. For a
  // database's values, a new one.
  Status Find(const std::string& path,
              std::shared_ptr<const ValueListing>* listing);
  // Gives the part at `path` a listing of these groups.
  Status Set(const std::string& path, const ValueStore& store,
             std::vector<HeldGroup> groups);
  void Forget(const std::string& path);

 private:
  Volume& volume_;
  Mutex mutex_;
  std::map<InodeId, std::shared_ptr<const ValueListing>> listings_
      GUARDED_BY(mutex_);
};

// Yields the bytes of a listing's value file, from start to end. Records that
// have moved are put back in their listed places, and those that have been
// collected are left as zeros. Not thread-safe.
class ListingReader {
 public:
  ListingReader(std::shared_ptr<const ValueListing> listing,
                std::unique_ptr<ValueStore> store)
      : listing_(std::move(listing)), store_(std::move(store)) {}

  // The next bytes; none at the end.
  Status Next(std::string* bytes);

 private:
  // NotFound if one of them has gone.
  Status AppendAsStored(std::span<const HeldGroup> groups,
                        std::string* bytes) const;
  Status AppendWhatIsLeft(std::span<const HeldGroup> groups,
                          std::string* bytes) const;

  std::shared_ptr<const ValueListing> listing_;
  std::unique_ptr<ValueStore> store_;
  bool header_read_ = false;
  bool ended_ = false;
  size_t groups_read_ = 0;
  uint32_t crc_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_FS_VALUE_LISTINGS_H_
