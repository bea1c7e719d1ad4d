// Writing a catalog out as the ops that rebuild it.

#include "kvraid/log/catalog.h"

namespace kvraid {
namespace {

// Gathers ops into parts for the visitor. Once that has failed, it drops them.
class PartWriter {
 public:
  PartWriter(size_t part_size, const Catalog::PartVisitor& visit)
      : part_size_(part_size), visit_(visit) {}

  void Add(const Op& op) {
    if (ops_.size() >= part_size_) Emit(/*last=*/false);
    op.AppendTo(&ops_);
  }
  Status Finish() {
    Emit(/*last=*/true);
    return status_;
  }

 private:
  void Emit(bool last) {
    if (status_.ok()) status_ = visit_(ops_, last);
    ops_.clear();
  }

  const size_t part_size_;
  const Catalog::PartVisitor& visit_;
  std::string ops_;
  Status status_;
};

// If the group is open, adds the ops that open it and fill it, and returns
// true.
bool AddIfOpen(const GroupTable& groups, GroupId id, PartWriter& out) {
  const GroupBuffer* buffer = groups.BufferOf(id);
  if (buffer == nullptr || !buffer->open) return false;
  out.Add({Op::kOpenGroups,
           {buffer->owner, id, 1, static_cast<uint8_t>(buffer->slab),
            buffer->capacity}});
  for (uint32_t chunk = 0; chunk < buffer->lengths.size(); ++chunk) {
    if (buffer->lengths[chunk] > 0)
      out.Add({Op::kAppend, {id, chunk}, buffer->BytesOf(chunk).view()});
  }
  return true;
}

void AddFile(const GroupTable& groups, InodeId id, const Inode& file,
             PartWriter& out) {
  for (auto extent = file.extents.begin(); extent != file.extents.end();) {
    const GroupId group = extent->second;
    const uint64_t end =
        ++extent == file.extents.end() ? file.size : extent->first;
    if (!AddIfOpen(groups, group, out))
      out.Add({Op::kExtent, {id, group, end}});
  }
}

void AddStore(const GroupTable& groups, InodeId id, const Inode& store,
              PartWriter& out) {
  constexpr size_t kListSize = 16 << 10;
  out.Add({Op::kAdopt, {id, store.adopted_end, store.version_base}});
  StoreGroupList list;
  for (const auto& [address, store_group] : store.store_groups) {
    if (!AddIfOpen(groups, store_group.group, out))
      list.Add(address, store_group);
    if (list.size() < kListSize) continue;
    out.Add(list.AsReplacement(id));
    list = {};
  }
  out.Add(list.AsReplacement(id));
}

}  // namespace

Status Catalog::Checkpoint(size_t part_size, const PartVisitor& visit) const {
  PartWriter out(part_size, visit);
  out.Add({Op::kSkipGroups, {next_group_}});
  out.Add({Op::kSkipInodes, {next_inode_}});
  if (!history_.empty()) out.Add({Op::kHistory, {}, history()});
  for (const auto& [id, entry] : groups_.entries()) {
    if (entry.stage == GroupTable::Stage::kOpen) continue;
    out.Add({Op::kStoredGroup,
             {id, static_cast<uint8_t>(entry.slab), entry.epoch,
              entry.shape.size, entry.shape.width, entry.shape.chunks},
             entry.placement.AsBytes(groups_.width())});
  }
  for (const auto& [id, inode] : inodes_) {
    out.Add({Op::kMakeInode,
             {id, static_cast<uint8_t>(inode.kind), inode.modified}});
    if (inode.kind == InodeKind::kFile) AddFile(groups_, id, inode, out);
    if (inode.kind == InodeKind::kStore) AddStore(groups_, id, inode, out);
  }
  for (const auto& [id, inode] : inodes_) {
    if (inode.store != kNoInode) out.Add(ReferOp(id, inode.store, inode.range));
  }
  for (const auto& [id, health] : DamagedGroups())
    out.Add({Op::kMarkLost, {id, static_cast<uint8_t>(health)}});
  for (const auto& [path, id] : names_.entries())
    out.Add({Op::kLink, {id}, path});
  return out.Finish();
}

uint64_t Catalog::CheckpointSize() const {
  constexpr uint64_t kBytesPerGroup = 32;
  constexpr uint64_t kBytesPerName = 128;
  return groups_.entries().size() * (kBytesPerGroup + groups_.width()) +
         forwarding_bytes_ + history().size() +
         names_.entries().size() * kBytesPerName;
}

}  // namespace kvraid
