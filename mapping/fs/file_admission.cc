#include "mapping/fs/file_admission.h"

#include "mapping/directory/database_directory.h"
#include "mapping/directory/packed_env.h"
#include "mapping/fs/replay_watch.h"

namespace kvraid {
namespace {

// Whether the WAL record that `bytes` start with begins with a deletion.
// Nothing if they do not start one.
std::optional<bool> BeginsWithDeletion(std::string_view bytes) {
  constexpr size_t kBatchHeaderSize = 12;
  // The types of fragment that start a record, without and with recycling.
  constexpr std::string_view kStarts("\x01\x02");
  constexpr std::string_view kRecyclableStarts("\x05\x06");
  // Delete, SingleDelete and DeleteRange, in the default family and in others.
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
  // An open may start a WAL with an empty batch.
  constexpr size_t kFirstRecordSize = 64;
  switch (kind_) {
    case Kind::kTable:
      // A table with no priority is being ingested or copied.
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
  // The collector may be the one that is flushing an admitted WAL.
  while (status.IsNoSpace() && kind_ != Kind::kAdmittedWal &&
         mount.array().Failure().ok()) {
    const std::string_view rest = bytes.substr(file.size() - size);
    status = mount.collector().AwaitRoom(
        priority, budget.AsData(2 * budget.FileChunk()) + rest.size(),
        /*may_compact=*/priority == SpacePriority::kNewValues);
    // There may still be room for this much.
    if (Status appended = file.Append(rest, priority);
        status.ok() || !appended.IsNoSpace()) {
      status = appended;
    } else {
      break;
    }
  }
  // RocksDB gives such a file up, and may leave it there for hours.
  if (status.IsNoSpace() && (kind_ == Kind::kOptions || kind_ == Kind::kTable))
    file.Truncate(0).PermitUncheckedError();
  return status;
}

}  // namespace kvraid
