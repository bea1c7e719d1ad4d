#include "mapping/copy_parts.h"

#include <rocksdb/db.h>
#include <rocksdb/file_system.h>

#include <algorithm>

#include "devices/base/crc32c.h"
#include "devices/base/random_id.h"
#include "mapping/copy_cuts.h"

namespace kvraid {
namespace {

uint64_t Fingerprint(uint64_t array_id, std::span<const HeldGroup> groups) {
  uint64_t fingerprint = array_id;
  for (const HeldGroup& held : groups) {
    const uint32_t mixed = Crc32cOfNumbers(
        {fingerprint, held.id(), held.group.key.epoch, held.group.shape.size});
    fingerprint = (fingerprint ^ mixed) * 0x9e3779b97f4a7c15 + held.id();
  }
  return fingerprint;
}

GroupId NewestGroup(const ValueStore& store) {
  const std::vector<HeldGroup> groups = store.SealedGroups();
  return groups.empty() ? 0 : groups.back().id();
}

}  // namespace

Status CopyParts::List(const std::function<Status()>& list_tree, Wals wals,
                       std::vector<Part>* parts) {
  Values& values = mapping_.values();
  // Whatever the tree's files refer to stays until the parts have a share in
  // it.
  const Readers::View view(values.readers(), 0, kGroupIdLimit);
  // The same for the WALs. An instance that only reads deletes none.
  rocksdb::DB& tree = mapping_.tree().db();
  const bool disabled = tree.DisableFileDeletions().ok();
  uint64_t first_wal = 0;
  tree.GetIntProperty(rocksdb::DB::Properties::kMinLogNumberToKeep, &first_wal);
  std::vector<std::string> names;
  Status status = list_tree();
  if (status.ok() && values.store() != nullptr) {
    MutexLock lock(mutex_);
    if (holds_ == 0) RemoveAll();
    status = Make(first_wal, wals, &names);
  }
  if (disabled)
    tree.EnableFileDeletions(/*force=*/false).PermitUncheckedError();
  KVRAID_RETURN_IF_ERROR(status);

  if (const std::shared_ptr<const ValueFiles> files = values.files()) {
    for (const std::string& path : files->paths())
      names.emplace_back(NameOf(path));
  }
  KVRAID_RETURN_IF_ERROR(ListCarried(&names));
  for (const std::string& name : names) {
    Part& part = parts->emplace_back(Part{name});
    KVRAID_RETURN_IF_ERROR(mapping_.files().GetFileSize(
        mapping_.database() + "/" + name, {}, &part.size, nullptr));
  }
  return Status::OK();
}

Status CopyParts::ListCarried(std::vector<std::string>* names) {
  std::vector<std::string> entries;
  KVRAID_RETURN_IF_ERROR(
      mapping_.files().GetChildren(mapping_.database(), {}, &entries, nullptr));
  if (std::ranges::count(entries, kValuesName) == 0) {
    std::ranges::copy_if(entries, std::back_inserter(*names), IsCarriedWalName);
    return Status::OK();
  }
  // Any others are there for a copy that is under way.
  for (const auto& [wal, part] : carried_) names->emplace_back(NameOf(part));
  return Status::OK();
}

Status CopyParts::Make(uint64_t first_wal, Wals wals,
                       std::vector<std::string>* names) {
  std::vector<std::string> entries;
  KVRAID_RETURN_IF_ERROR(
      volume().List(mapping_.values().place().path, &entries));
  if (std::ranges::count(entries, kValuesName) == 0) {
    // A copy that has only ever been read is still in its parts.
    std::ranges::copy_if(
        entries, std::back_inserter(*names), [this](const std::string& name) {
          PathInfo info;
          return IsPartName(name) && volume().Stat(PathOf(name), &info).ok() &&
                 info.kind == InodeKind::kValues;
        });
    if (!names->empty()) return Status::OK();
    return Status::NotSupported(
        "a backup was restored here under its WALs",
        "open the database for writing once before it is copied");
  }

  rocksdb::DB& tree = mapping_.tree().db();
  rocksdb::VectorLogPtr live;
  // A read-only instance has nothing to flush, and refuses.
  if (Status status = tree.FlushWAL(/*sync=*/false);
      !status.ok() && !status.IsNotSupported())
    return status;
  KVRAID_RETURN_IF_ERROR(tree.GetSortedWalFiles(live));
  std::erase_if(live, [first_wal](const auto& wal) {
    return wal->LogNumber() < first_wal;
  });
  KVRAID_RETURN_IF_ERROR(ShareValues(wals, names));
  // Asked last, since a release may have been under way.
  const bool needed = !live.empty() && live.front()->StartSequence() <=
                                           mapping_.mover().needed_sequence();
  return needed ? CarryWals(live, names) : Status::OK();
}

Status CopyParts::CarryWals(const rocksdb::VectorLogPtr& wals,
                            std::vector<std::string>* names) {
  for (const auto& wal : wals) {
    if (Carries(NameOf(wal->PathName()))) continue;
    const std::string path = PathOf(names->emplace_back(
        CarriedWalName(wal->LogNumber(), wal->SizeFileBytes())));
    if (made_.contains(path)) continue;
    KVRAID_RETURN_IF_ERROR(volume().Clone(
        ChildOf(mapping_.values().wal_directory(), wal->PathName().substr(1)),
        path, wal->SizeFileBytes()));
    made_.insert(path);
  }
  return Status::OK();
}

Status CopyParts::ShareValues(Wals wals, std::vector<std::string>* names) {
  ValueStore& store = *mapping_.values().store();
  KVRAID_RETURN_IF_ERROR(store.SealAll());
  const GroupId end =
      wals == Wals::kListed ? kGroupIdLimit : store.FirstUnsealed();
  const GroupId newest = NewestGroup(store);
  // One share of the whole fixes the set of groups while it is cut up.
  const std::string whole = PathOf(PartName(kGroupIdLimit - 1, 0));
  KVRAID_RETURN_IF_ERROR(volume().Link(PathOf(kValuesName), whole));
  Status status = ShareInParts(whole, end, names);
  if (status.ok() && wals == Wals::kToCome) {
    const std::string last =
        PathOf(names->emplace_back(PartName(end, RandomId())));
    status = volume().Share({&whole, 1}, last, end);
    made_.insert(last);
    growing_[last] = {end, newest, false,
                      mapping_.mount()->WatchForReading(last)};
  }
  KVRAID_RETURN_IF_ERROR(volume().Remove(whole));
  return status;
}

Status CopyParts::ShareInParts(const std::string& whole, GroupId end,
                               std::vector<std::string>* names) {
  std::unique_ptr<Volume::Handle> handle;
  KVRAID_RETURN_IF_ERROR(volume().Open(whole, &handle));
  const ValueStore store(std::move(handle),
                         mapping_.mount()->array().options());
  std::vector<HeldGroup> groups = store.SealedGroups();
  std::erase_if(groups,
                [end](const HeldGroup& held) { return held.id() >= end; });
  std::vector<GroupId> cuts = RenewCuts(groups);
  // Even with no groups there is a part, to show that none was lost.
  if (cuts.empty()) cuts.push_back(0);

  auto first = groups.begin();
  for (const GroupId cut : cuts) {
    const auto last = std::ranges::lower_bound(groups, cut, {}, &HeldGroup::id);
    const std::span<const HeldGroup> part(std::exchange(first, last), last);
    const GroupId start = part.empty() ? 0 : part.front().id();
    const std::string path = PathOf(names->emplace_back(
        PartName(start, Fingerprint(store.array_id(), part))));
    if (made_.contains(path)) continue;
    KVRAID_RETURN_IF_ERROR(volume().Share({&whole, 1}, path, start, cut));
    made_.insert(path);
  }
  return Status::OK();
}

std::vector<GroupId> CopyParts::RenewCuts(std::span<const HeldGroup> groups) {
  // Any cuts give a correct copy, so the file's failure is no error.
  const std::string path = (mapping_.database() + "/").append(kCutsName);
  std::string bytes;
  ReadFileToString(&mapping_.files(), path, &bytes).PermitUncheckedError();
  std::vector<GroupId> earlier;
  for (Decoder in(bytes); !in.empty();) earlier.push_back(in.Varint());
  std::ranges::sort(earlier);

  std::vector<GroupId> cuts = ChooseCuts(groups, earlier);
  if (cuts == earlier) return cuts;
  bytes.clear();
  for (const GroupId cut : cuts) PutVarint(&bytes, cut);
  WriteStringToFile(&mapping_.files(), bytes, path).PermitUncheckedError();
  return cuts;
}

Status CopyParts::Extend(const std::function<Status()>& list_wals) {
  const Readers::View view(mapping_.values().readers(), 0, kGroupIdLimit);
  KVRAID_RETURN_IF_ERROR(list_wals());
  MutexLock lock(mutex_);
  // With file deletions enabled, nobody can be copying.
  if (growing_.empty() || holds_ == 0) return Status::OK();
  ValueStore& store = *mapping_.values().store();
  KVRAID_RETURN_IF_ERROR(store.SealAll());
  const GroupId newest = NewestGroup(store);
  // A copy that has listed its WALs and begun to read is complete.
  std::erase_if(growing_, [](const auto& entry) {
    return entry.second.extended && *entry.second.read;
  });
  bool too_late = false;
  for (auto& [path, part] : growing_) {
    part.extended = true;
    // It keeps what it has, since the collector may have released that
    // meanwhile.
    if (!*part.read)
      KVRAID_RETURN_IF_ERROR(
          volume().Unite(path, PathOf(kValuesName), part.first));
    too_late |= *part.read && newest > part.newest;
  }
  if (!too_late) return Status::OK();
  return Status::Incomplete(
      "the WALs refer to values that the files already copied lack",
      "call GetSortedWalFiles before copying what GetLiveFiles listed");
}

bool CopyParts::Carries(std::string_view wal) const {
  return std::ranges::any_of(carried_, [wal](const auto& entry) {
    return NameOf(entry.first) == wal;
  });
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
  growing_.clear();
  // What is left behind is removed when the database is next opened.
  for (const std::string& path : std::exchange(made_, {})) {
    volume().Remove(path).PermitUncheckedError();
  }
}

std::string CopyParts::PathOf(std::string_view name) {
  return ChildOf(mapping_.values().place().path, name);
}

}  // namespace kvraid
