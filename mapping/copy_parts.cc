#include "mapping/copy_parts.h"

#include <rocksdb/file_system.h>

#include <algorithm>
#include <bit>
#include <iterator>

#include "devices/base/crc32c.h"
#include "mapping/database_directory.h"

namespace kvraid {
namespace {

// A part has the groups whose ids agree but for their last few bits: at most
// this many, or about 256 MiB.
constexpr int kMaxPartBits = 9;
// Sizes go up eightfold, so a group is in at most four parts in its life.
constexpr int kBitsPerSize = 3;

// The end of the part that starts at `first`: the largest aligned block that
// stays below `limit`. So the latest groups are in small parts, and a backup
// after a few more writes does not take a large one again.
GroupId EndOfPart(GroupId first, GroupId limit) {
  int bits = std::min(kMaxPartBits, std::countr_zero(first));
  bits -= bits % kBitsPerSize;
  while (bits > 0 && first + (GroupId{1} << bits) > limit) bits -= kBitsPerSize;
  return first + (GroupId{1} << bits);
}

}  // namespace

Status CopyParts::List(const std::function<Status()>& list_tree,
                       std::vector<Part>* parts) {
  KVRAID_RETURN_IF_ERROR(mapping_.CheckCanFlush());
  Values& values = mapping_.values();
  // Whatever the tree's files refer to stays until the parts have a share in
  // it.
  const Readers::View view(values.readers(), 0, kGroupIdLimit);
  KVRAID_RETURN_IF_ERROR(list_tree());

  std::vector<std::string> names;
  if (values.store() != nullptr) {
    MutexLock lock(mutex_);
    if (holds_ == 0) RemoveAll();
    KVRAID_RETURN_IF_ERROR(Share(&names));
  }
  if (const std::shared_ptr<const ValueFiles> files = values.files()) {
    for (const std::string& path : files->paths()) {
      names.push_back(path.substr(path.rfind('/') + 1));
    }
  }
  for (const std::string& name : names) {
    Part& part = parts->emplace_back(Part{name});
    KVRAID_RETURN_IF_ERROR(mapping_.files().GetFileSize(
        mapping_.database() + "/" + name, {}, &part.size, nullptr));
  }
  return Status::OK();
}

Status CopyParts::Share(std::vector<std::string>* names) {
  ValueStore& store = *mapping_.values().store();
  const std::string& directory = mapping_.values().place().path;
  Volume& volume = mapping_.mount()->volume();
  std::vector<std::string> entries;
  KVRAID_RETURN_IF_ERROR(volume.List(directory, &entries));
  if (!std::ranges::count(entries, kValuesName)) {
    // A checkpoint that has only ever been read is still in its parts.
    std::ranges::copy_if(entries, std::back_inserter(*names), IsPartName);
    return Status::OK();
  }

  // One share of the whole fixes the set of groups while it is cut up.
  KVRAID_RETURN_IF_ERROR(store.SealAll());
  const std::string whole = ChildOf(directory, PartName(kGroupIdLimit - 1, 0));
  KVRAID_RETURN_IF_ERROR(volume.Link(ChildOf(directory, kValuesName), whole));
  made_.insert(whole);
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(volume.Open(whole, &handle));
  const std::vector<HeldGroup> groups =
      ValueStore(std::move(handle), mapping_.mount()->array().options())
          .SealedGroups();

  // Even with no groups there is a part, to show that none was lost.
  auto group = groups.begin();
  do {
    GroupId first = 0;
    GroupId end = 1;
    if (group != groups.end()) {
      first = group->id() >> kMaxPartBits << kMaxPartBits;
      while ((end = EndOfPart(first, groups.back().id() + 1)) <= group->id())
        first = end;
    }
    uint64_t fingerprint = store.array_id();
    for (; group != groups.end() && group->id() < end; ++group) {
      const uint32_t mixed =
          Crc32cOfNumbers({fingerprint, group->id(), group->group.key.epoch,
                           group->group.shape.size});
      fingerprint = (fingerprint ^ mixed) * 0x9e3779b97f4a7c15 + group->id();
    }
    const std::string path =
        ChildOf(directory, names->emplace_back(PartName(first, fingerprint)));
    if (made_.contains(path)) continue;
    KVRAID_RETURN_IF_ERROR(volume.Share({&whole, 1}, path, first, end));
    made_.insert(path);
  } while (group != groups.end());
  made_.erase(whole);
  return volume.Remove(whole);
}

void CopyParts::Hold() {
  MutexLock lock(mutex_);
  ++holds_;
}

void CopyParts::Release(bool force) {
  MutexLock lock(mutex_);
  holds_ = force ? 0 : std::max(0, holds_ - 1);
  if (holds_ == 0) RemoveAll();
}

void CopyParts::RemoveAll() {
  // What is left behind is removed when the database is next opened.
  for (const std::string& path : std::exchange(made_, {})) {
    mapping_.mount()->volume().Remove(path).PermitUncheckedError();
  }
}

}  // namespace kvraid
