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

struct PathInfo {
  InodeId inode = kNoInode;
  InodeKind kind = InodeKind::kDirectory;
  uint64_t size = 0;
  uint64_t modified = 0;
  uint32_t links = 0;
  // If it refers to a store: see Inode.
  InodeId store = kNoInode;
  AddressRange range;
};

// The array's tree of names, with the manners of a POSIX file system: a rename
// is atomic and replaces, and what is open outlives its last name. Paths are
// relative to the root, and normal. An absent one is PathNotFound. Thread-safe.
class Volume {
 public:
  // Keeps an inode in being. It must not outlive the volume.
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
  // With `end`, only the names that sort before it.
  Status List(std::string_view directory, std::vector<std::string>* names,
              std::string_view end = {}) const;

  // Looks through every name. False if the inode has none.
  bool FindName(InodeId inode, std::string* path) const;

  // Makes its parents too. A directory that exists is no error.
  Status MakeDirectory(std::string_view path);
  Status RemoveDirectory(std::string_view path);
  Status Remove(std::string_view path);
  // Removes `path` and all below it, not at once. What refers to a store goes
  // first, so that the collector never takes the rest for a damaged database.
  Status RemoveTree(const std::string& path);
  // Sets its time to the present.
  Status Touch(std::string_view path);
  Status Rename(std::string_view from, std::string_view to);
  Status Link(std::string_view from, std::string_view to);
  // Puts at `path` a new inode of that kind, which refers to `store`, or with
  // kNoInode to a new and empty one. See Inode::range.
  Status Refer(std::string_view path, InodeKind kind, InodeId store,
               AddressRange range);

  // Puts at `to` a new file with the first `size` bytes of the file `from`,
  // which may go on growing. They share the groups.
  Status Clone(std::string_view from, std::string_view to, uint64_t size);

  // One name in a copy of a directory.
  struct CopiedName {
    std::string name;
    InodeId source = kNoInode;
    // A file that will never change is linked, and any other is cloned. A
    // database's values become a part with all that the store has by now.
    bool link = false;
  };
  using CopyPlan =
      std::function<Status(const Catalog&, std::vector<CopiedName>*)>;
  // Makes the directory `to`, with the names that `plan` picks, all as they
  // were at one moment. A crash may leave only some of them. `plan` is called
  // with the op log locked, perhaps more than once.
  Status MakeCopy(const std::string& to, const CopyPlan& plan);

  // A new, empty inode at `path`, in place of any that was there.
  Status Create(std::string_view path, InodeKind kind,
                std::unique_ptr<Handle>* handle);
  Status Open(std::string_view path, std::unique_ptr<Handle>* handle);
  // Null if the inode has gone.
  std::unique_ptr<Handle> Open(InodeId inode);
  // A new store that lasts only as long as its handle.
  Status CreateScratchStore(std::unique_ptr<Handle>* handle);

 private:
  Status StatLocked(std::string_view path, PathInfo* info) const
      REQUIRES(op_log_.mutex());
  // Checks that something can be put at `path`, and finds what is there.
  Status CheckTarget(std::string_view path, PathInfo* old) const
      REQUIRES(op_log_.mutex());
  InodeId MakeInode(std::string_view path, InodeKind kind)
      REQUIRES(op_log_.mutex());
  // Each returns a new inode with no name.
  InodeId NewReference(InodeKind kind, InodeId store, AddressRange range)
      REQUIRES(op_log_.mutex());
  InodeId NewClone(InodeId file, uint64_t size) REQUIRES(op_log_.mutex());
  std::unique_ptr<Handle> NewHandle(InodeId inode) REQUIRES(op_log_.mutex());
  // It may release the mutex.
  void DropIfUnused(InodeId inode) REQUIRES(op_log_.mutex());
  Status Unlink(std::string_view path, bool directory);
  void Close(InodeId inode);

  OpLog& op_log_;
  const GroupStore& store_;
  std::unordered_map<InodeId, int> handles_ GUARDED_BY(op_log_.mutex());
};

}  // namespace kvraid

#endif  // KVRAID_KVRAID_STORE_VOLUME_H_
