// Lets a value file on the array be read as a real file. On the array it is
// only an inode (InodeKind::kValueFile) that stands for a range of a store's
// groups, and the collector goes on moving their records. A listing fixes the
// groups as they were at one moment, and so the file's size and layout. A
// ListingReader makes the file's bytes from it, in the format of format.h.

#ifndef KVRAID_MAPPING_VALUE_FILES_LISTINGS_H_
#define KVRAID_MAPPING_VALUE_FILES_LISTINGS_H_

#include <map>
#include <memory>
#include <string>

#include "kvraid/store/value_store.h"
#include "mapping/value_files/format.h"

namespace kvraid {

// Some of a store's groups as they were at one moment. A listing does not keep
// them from being moved or collected.
struct ValueListing {
  ValueFileDirectory directory;
  uint64_t file_size = 0;
  // Tells this listing from another of the same value file.
  uint32_t header_crc = 0;
};

// Gives each value file on the array a size and a layout that stay the same
// while the array is open, though the collector moves its records. Thread-safe.
class ValueListings {
 public:
  explicit ValueListings(Volume& volume) : volume_(volume) {}

  // Gets the listing of the inode at `path`. For a value file, that is the one
  // that was set, or made when it was first asked for. For a database's values
  // it is a new one each time.
  Status Find(const std::string& path,
              std::shared_ptr<const ValueListing>* listing);
  // Gives the value file at `path` a listing of `groups`, in place of any that
  // it had.
  Status Set(const std::string& path, const ValueStore& store,
             std::vector<ValueGroup> groups);
  void Forget(const std::string& path);
  // Forgets the listings of value files that have been deleted.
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
  // How far a reader has got. Another reader of the same listing can go on from
  // there.
  struct Position {
    // The header, each group and the final CRC count as one step each.
    uint64_t step = 0;
    // The CRC of the bytes so far.
    uint32_t crc = 0;
  };

  ListingReader(std::shared_ptr<const ValueListing> listing,
                std::unique_ptr<ValueStore> store, Position position)
      : listing_(std::move(listing)),
        store_(std::move(store)),
        position_(position) {}

  Position position() const { return position_; }

  // Sets `bytes` to the next bytes of the file, or empties it at the end.
  Status Next(std::string* bytes);

 private:
  // Appends `groups` as they are on the devices. Returns NotFound if one of
  // them has been moved or released.
  Status AppendAsStored(std::span<const ValueGroup> groups,
                        std::string* bytes) const;
  // Appends `groups`, rebuilt from those of their records that still exist,
  // wherever they are. Returns NotFound if the collector moves them meanwhile.
  Status AppendWhatIsLeft(std::span<const ValueGroup> groups,
                          std::string* bytes) const;

  std::shared_ptr<const ValueListing> listing_;
  std::unique_ptr<ValueStore> store_;
  Position position_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_VALUE_FILES_LISTINGS_H_
