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

// A packed database's files as they were at one moment: what it would recover
// from after a crash then. They stay readable whatever becomes of the
// directory, so a liveness scan can open the database without keeping anyone
// from it. Copies are cheap.
class DirectoryImage {
 public:
  // Where RocksDB finds it. Nothing on the host can have this path.
  static constexpr const char* kPath = "/dev/null/kvraid";

  struct Entry {
    std::shared_ptr<const File> file;
    uint64_t size = 0;
  };

  // Busy if a file has been deleted since `catalog` was copied. Any other error
  // means that the directory does not tell what is live.
  static Status Take(Array& array, const Catalog& catalog,
                     const std::string& directory, DirectoryImage* image);

  // These turn it into the image of a copy that was listed a moment before.
  // WALs after the last of `wals` are left out.
  void LimitManifest(const std::string& name, uint64_t size);
  void LimitWals(const WalSizes& wals);

  const std::string& manifest() const { return manifest_; }
  const std::map<std::string, Entry, std::less<>>& files() const {
    return files_;
  }
  Status ReadWhole(std::string_view name, std::string* bytes) const;

  // Has `use` read it through an Env, in which RocksDB sees a plain database.
  // Reads fail once `go_on` returns false. If any read has failed that is the
  // result, whatever RocksDB made of it.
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
