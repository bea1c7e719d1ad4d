// The array's tree of names, which behaves like a POSIX file system: a rename
// is atomic and replaces its target, and an open inode outlives its last name.
// Changes are ops, so they become durable in order with all other writes.
//
// Paths are relative to the array's root, and must be normalised. A path that
// does not exist gives PathNotFound.

#ifndef KVRAID_KVRAID_STORE_VOLUME_H_
#define KVRAID_KVRAID_STORE_VOLUME_H_

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "kvraid/log/op_log.h"

namespace kvraid {

// What Stat() tells of a path. The fields are as in Inode. The root is a
// directory whose inode is kNoInode.
struct PathInfo {
  InodeId inode = kNoInode;
  InodeKind kind = InodeKind::kDirectory;
  uint64_t size = 0;
  uint64_t modified = 0;
  uint32_t links = 0;
  // These are set only for an inode that refers to a store.
  InodeId store = kNoInode;
  AddressRange range;
};

struct DirectoryEntry : PathInfo {
  std::string name;
  std::string path;
};

// Thread-safe.
class Volume {
 public:
  // Keeps an inode from being dropped. It must not outlive the volume.
  class Handle {
   public:
    Handle(const Handle&) = delete;
    Handle& operator=(const Handle&) = delete;
    ~Handle() { volume_.Close(inode_); }

    InodeId inode() const { return inode_; }
    Volume& volume() const { return volume_; }
    OpLog& op_log() const { return volume_.op_log_; }
    const GroupStore& store() const { return volume_.store_; }

   private:
    friend class Volume;
    Handle(Volume& volume, InodeId inode) : volume_(volume), inode_(inode) {}

    Volume& volume_;
    const InodeId inode_;
  };

  Volume(OpLog& op_log, const GroupStore& store)
      : op_log_(op_log), store_(store) {}

  Status Stat(std::string_view path, PathInfo* info) const;
  bool Exists(std::string_view path) const {
    PathInfo info;
    return Stat(path, &info).ok();
  }
  // Sets `names` to the names in `directory`. If `end` is given, it lists only
  // those that sort before `end`.
  Status List(std::string_view directory, std::vector<std::string>* names,
              std::string_view end = {}) const;
  // Describes what is in `directory`, and nothing if that does not exist. A
  // name that is removed meanwhile is left out.
  std::vector<DirectoryEntry> Entries(std::string_view directory) const;

  // Sets `path` to a name of `inode`, by a search through every name. Returns
  // false if the inode has none.
  bool FindName(InodeId inode, std::string* path) const;

  // Makes a directory and its parents. It is no error if the directory exists.
  Status MakeDirectory(std::string_view path);
  Status RemoveDirectory(std::string_view path);
  Status Remove(std::string_view path);
  // Removes `path` and all below it, one name at a time. Inodes that refer to a
  // store go first, so that the collector never takes the rest for a damaged
  // database.
  Status RemoveTree(const std::string& path);
  // Sets the modification time of `path` to the present.
  Status Touch(std::string_view path);
  Status Rename(std::string_view from, std::string_view to);
  // Makes a hard link to a file. If `from` refers to a store, `to` is instead a
  // new inode that refers to the same store.
  Status Link(std::string_view from, std::string_view to);
  // Puts at `path` a new inode of `kind`, which refers to `store`, or to a new
  // and empty store if that is kNoInode. For `range`, see Inode::range.
  Status Refer(std::string_view path, InodeKind kind, InodeId store,
               AddressRange range);

  // Puts at `to` a new file with the first `size` bytes of the file `from`,
  // which may go on growing. The two share groups, so no bytes are copied.
  // `size` must not be 0.
  Status Clone(std::string_view from, std::string_view to, uint64_t size);

  // One name in a copy of a directory.
  struct CopiedName {
    std::string name;
    InodeId source = kNoInode;
    // Whether to link the file, which suits one that will never change, or else
    // to clone it. Either way, a database's values become a value file with all
    // that the store has by now.
    bool link = false;
  };
  using CopyPlan =
      std::function<Status(const Catalog&, std::vector<CopiedName>*)>;
  // Makes the directory `to`, with the names that `plan` picks, all as they
  // were at one moment. A crash may leave only some of them. `plan` is called
  // with the op log locked, perhaps more than once.
  Status MakeCopy(const std::string& to, const CopyPlan& plan);

  // Makes and opens an empty inode at `path`, in place of anything there but a
  // directory.
  Status Create(std::string_view path, InodeKind kind,
                std::unique_ptr<Handle>* handle);
  Status Open(std::string_view path, std::unique_ptr<Handle>* handle);
  // Opens an inode by its id. Returns null if the inode has gone.
  std::unique_ptr<Handle> Open(InodeId inode);
  // Makes a store that lasts only as long as its handle.
  Status CreateScratchStore(std::unique_ptr<Handle>* handle);

 private:
  Status StatLocked(std::string_view path, PathInfo* info) const
      REQUIRES(op_log_.mutex());
  // Checks that something can be put at `path`, and sets `old` to what is
  // there, whose inode is kNoInode if nothing is.
  Status CheckTarget(std::string_view path, PathInfo* old) const
      REQUIRES(op_log_.mutex());
  InodeId MakeInode(std::string_view path, InodeKind kind)
      REQUIRES(op_log_.mutex());
  // Each returns a new inode with no name.
  InodeId NewReference(InodeKind kind, InodeId store, AddressRange range)
      REQUIRES(op_log_.mutex());
  InodeId NewClone(InodeId file, uint64_t size) REQUIRES(op_log_.mutex());
  std::unique_ptr<Handle> NewHandle(InodeId inode) REQUIRES(op_log_.mutex());
  // Drops `inode` if it has neither a link nor a handle, and then its store on
  // the same terms. It may release the mutex.
  void DropIfUnused(InodeId inode) REQUIRES(op_log_.mutex());
  Status Unlink(std::string_view path, bool directory);
  void Close(InodeId inode);

  OpLog& op_log_;
  const GroupStore& store_;
  // The number of handles to each inode that has any.
  std::unordered_map<InodeId, int> handles_ GUARDED_BY(op_log_.mutex());
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_VOLUME_H_
