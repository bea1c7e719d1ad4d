// An image is a packed database's files as they were at one moment: what the
// database would recover from after a crash at that moment. The files stay
// readable whatever becomes of the directory, so a liveness scan can open the
// image without keeping anyone from the database.

#ifndef KVRAID_MAPPING_GC_DIRECTORY_IMAGE_H_
#define KVRAID_MAPPING_GC_DIRECTORY_IMAGE_H_

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "kvraid/array.h"
#include "kvraid/store/file.h"

namespace rocksdb {
class Env;
}

namespace kvraid {

// The sizes of some WALs, by their numbers.
using WalSizes = std::map<uint64_t, uint64_t>;

// Cheap to copy, since it holds open files and their sizes, and none of their
// data.
class DirectoryImage {
 public:
  // The path at which RocksDB finds an image. Nothing on the host can have it.
  static constexpr const char* kPath = "/dev/null/kvraid";

  struct Entry {
    std::shared_ptr<const File> file;
    uint64_t size = 0;  // Bytes beyond this are not part of the image.
  };

  // Takes an image of `directory` as `catalog` has it, with any WALs and tables
  // that the database keeps elsewhere. Returns Busy if a file has been deleted
  // since `catalog` was copied. Any other error means that the directory does
  // not tell what is live.
  static Status Take(Array& array, const Catalog& catalog,
                     const std::string& directory, DirectoryImage* image);

  // These two turn the image into that of a copy whose files were listed a
  // moment before, by cutting the files to their listed sizes. WALs after the
  // last of `wals` are left out.
  void LimitManifest(const std::string& name, uint64_t size);
  void LimitWals(const WalSizes& wals);

  // Returns the name of the MANIFEST that is in use.
  const std::string& manifest() const { return manifest_; }
  const std::map<std::string, Entry, std::less<>>& files() const {
    return files_;
  }
  Status ReadWhole(std::string_view name, std::string* bytes) const;

  // Calls `use` with an Env in which RocksDB sees the image as a plain database
  // at kPath. Reads fail once `go_on` returns false. If any read has failed,
  // returns that error, whatever RocksDB made of it.
  Status Read(const std::function<bool()>& go_on,
              const std::function<Status(rocksdb::Env&)>& use) const;

 private:
  Status Add(Volume& volume, const Catalog& catalog, const std::string& path,
             const std::string& name);

  std::string manifest_;
  std::map<std::string, Entry, std::less<>> files_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_GC_DIRECTORY_IMAGE_H_
