#include "mapping/fs/file_admission.h"

#include "mapping/directory/database_directory.h"
#include "mapping/directory/packed_env.h"
#include "mapping/fs/replay_watch.h"

namespace kvraid {
namespace {

// Returns whether the first edit of the WAL record at the start of `bytes` is a
// deletion. Returns nothing if no record starts there.
std::optional<bool> BeginsWithDeletion(std::string_view bytes) {
  constexpr size_t kBatchHeaderSize = 12;
  // The types of fragment that start a record, without and with recycling.
  constexpr std::string_view kStarts("\x01\x02");
  constexpr std::string_view kRecyclableStarts("\x05\x06");
  // The tags of Delete, SingleDelete and DeleteRange, in the default column
  // family and in others.
  constexpr std::string_view kDeletions("\x00\x04\x07\x08\x0e\x0f", 6);
  Decoder in(bytes);
  in.Bytes(sizeof(uint32_t) + sizeof(uint16_t));
  const std::string_view type = in.Bytes(1);
  const bool recyclable =
      kRecyclableStarts.find(type) != std::string_view::npos;
  in.Bytes((recyclable ? sizeof(uint32_t) : 0) + kBatchHeaderSize);
  const std::string_view tag = in.Bytes(1);
  if (!in.ok() || (!recyclable && kStarts.find(type) == std::string_view::npos))
    return std::nullopt;
  return kDeletions.find(tag) != std::string_view::npos;
}

}  // namespace

FileAdmission::FileAdmission(const ResolvedPath& resolved,
                             const rocksdb::FileOptions& options)
    : resolved_(resolved) {
  const std::string_view name = NameOf(resolved.path);
  if (IsTablePath(name)) {
    kind_ = Kind::kTable;
  } else if (name.ends_with(".log")) {
    kind_ = options.io_options.property_bag.contains(kAdmittedProperty)
                ? Kind::kAdmittedWal
                : Kind::kWal;
  } else if ((name.starts_with("MANIFEST-") || name.ends_with(".dbtmp")) &&
             resolved.mount->IsLocked(ParentOf(resolved.path))) {
    kind_ = name.starts_with("OPTIONS-") ? Kind::kOptions : Kind::kBookkeeping;
  }
}

SpacePriority FileAdmission::PriorityOf(uint64_t size,
                                        rocksdb::Env::IOPriority io_priority,
                                        std::string_view bytes) {
  // An open may start a WAL with an empty batch, which takes at most this many
  // bytes.
  constexpr size_t kFirstRecordSize = 64;
  switch (kind_) {
    case Kind::kTable:
      // A table with no I/O priority is being ingested or copied, and one with
      // a low priority is a compaction's. A flush during recovery is part of
      // opening.
      return io_priority == rocksdb::Env::IO_TOTAL ? SpacePriority::kNewValues
             : io_priority == rocksdb::Env::IO_LOW ? SpacePriority::kCompaction
             : ReplayWatch::IsOn()                 ? SpacePriority::kBookkeeping
                                                   : SpacePriority::kFlush;
    case Kind::kWal:
      deleting_ = BeginsWithDeletion(bytes).value_or(deleting_);
      return size + bytes.size() <= kFirstRecordSize
                 ? SpacePriority::kBookkeeping
             : deleting_ ? SpacePriority::kCompaction
                         : SpacePriority::kNewValues;
    case Kind::kOptions:
      return SpacePriority::kFlush;
    case Kind::kAdmittedWal:
    case Kind::kBookkeeping:
      return SpacePriority::kBookkeeping;
    case Kind::kOther:
      break;
  }
  return SpacePriority::kNewValues;
}

Status FileAdmission::Append(File& file, uint64_t size,
                             rocksdb::Env::IOPriority io_priority,
                             std::string_view bytes) {
  const SpacePriority priority = PriorityOf(size, io_priority, bytes);
  Mount& mount = *resolved_.mount;
  const SpaceBudget& budget = mount.array().op_log().budget();
  Status status = file.Append(bytes, priority);
  // An admitted WAL must not wait for the collector, which may be the very
  // thread that is flushing it.
  while (status.IsNoSpace() && kind_ != Kind::kAdmittedWal &&
         mount.array().Failure().ok()) {
    const std::string_view rest = bytes.substr(file.size() - size);
    status = mount.collector().AwaitRoom(
        priority, budget.AsData(2 * budget.FileChunk()) + rest.size(),
        /*may_compact=*/priority == SpacePriority::kNewValues);
    // Try even if the wait failed, since it asked for more room than `rest`
    // needs.
    if (Status appended = file.Append(rest, priority);
        status.ok() || !appended.IsNoSpace()) {
      status = appended;
    } else {
      break;
    }
  }
  // RocksDB abandons a table or OPTIONS file that it failed to write, and may
  // not delete it for hours. So free its space at once.
  if (status.IsNoSpace() && (kind_ == Kind::kOptions || kind_ == Kind::kTable))
    file.Truncate(0).PermitUncheckedError();
  return status;
}

}  // namespace kvraid
