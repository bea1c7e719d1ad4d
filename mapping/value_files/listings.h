#ifndef KVRAID_MAPPING_VALUE_FILES_LISTINGS_H_
#define KVRAID_MAPPING_VALUE_FILES_LISTINGS_H_

#include <map>
#include <memory>
#include <string>

#include "kvraid/store/value_store.h"
#include "mapping/value_files/format.h"

namespace kvraid {

// Some of a store's groups as they were at one moment, which read as a value
// file. It keeps nothing alive.
struct ValueListing {
  ValueFileDirectory directory;
  uint64_t file_size = 0;
  uint32_t header_crc = 0;  // Tells it from another listing of the same part.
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
             std::vector<ValueGroup> groups);
  void Forget(const std::string& path);
  // Forgets those of the parts that have been deleted.
  void Prune();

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
  // How far a reader has got. Another can go on from there.
  struct Position {
    uint64_t step = 0;  // The header, each group and the CRC are one each.
    uint32_t crc = 0;
  };

  ListingReader(std::shared_ptr<const ValueListing> listing,
                std::unique_ptr<ValueStore> store, Position position)
      : listing_(std::move(listing)),
        store_(std::move(store)),
        position_(position) {}

  Position position() const { return position_; }

  // The next bytes; none at the end.
  Status Next(std::string* bytes);

 private:
  // NotFound if one of them has gone.
  Status AppendAsStored(std::span<const ValueGroup> groups,
                        std::string* bytes) const;
  Status AppendWhatIsLeft(std::span<const ValueGroup> groups,
                          std::string* bytes) const;

  std::shared_ptr<const ValueListing> listing_;
  std::unique_ptr<ValueStore> store_;
  Position position_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUE_FILES_LISTINGS_H_
