#include "kvraid/store/file.h"

#include <algorithm>
#include <string>

#include "devices/base/unix_time.h"

namespace kvraid {

uint64_t File::size() const {
  if (op_log_.owner().in_child()) return 0;
  MutexLock lock(op_log_.mutex());
  return Self().size;
}

GroupId File::GroupAt(uint64_t offset) const {
  if (op_log_.owner().in_child()) return 0;
  MutexLock lock(op_log_.mutex());
  const Inode& file = Self();
  return offset < file.size ? file.extents.Floor(offset)->second : 0;
}

Status File::Read(std::span<Range> ranges) const {
  KVRAID_RETURN_IF_ERROR(op_log_.owner().Check());
  std::vector<ChunkRead> reads;
  std::vector<size_t> ends;  // Where each range's reads end in `reads`.
  GroupPin pin;
  {
    MutexLock lock(op_log_.mutex());
    pin = op_log_.PinForReading();
    const Inode& file = Self();
    for (Range& range : ranges) {
      uint64_t offset = std::min(range.offset, file.size);
      range.bytes = range.bytes.first(
          std::min<uint64_t>(range.bytes.size(), file.size - offset));
      const uint64_t end = offset + range.bytes.size();
      for (auto extent = file.extents.Floor(offset); offset < end;) {
        const auto [start, group] = *extent;
        const uint64_t length =
            (++extent == file.extents.end() ? end
                                            : std::min(end, extent->first)) -
            offset;
        if (!op_log_.catalog().groups().PlanRead(group, 0, offset - start,
                                                 length, &reads)) {
          return Status::Corruption("a file is longer than its groups");
        }
        offset += length;
      }
      ends.push_back(reads.size());
    }
  }
  handle_->store().Read(reads);
  for (size_t i = 0, first = 0; i < ranges.size(); first = ends[i++]) {
    KVRAID_RETURN_IF_ERROR(
        Concatenate(std::span(reads).subspan(first, ends[i] - first),
                    ranges[i].bytes.data()));
  }
  return Status::OK();
}

Status File::Read(uint64_t offset, uint64_t length, std::string* bytes) const {
  const uint64_t end = size();
  bytes->resize(std::min(length, end - std::min(end, offset)));
  Range range{offset, *bytes};
  Status status = Read({&range, 1});
  bytes->resize(range.bytes.size());
  return status;
}

Status File::Append(std::string_view bytes, SpacePriority priority) {
  KVRAID_RETURN_IF_ERROR(op_log_.owner().Check());
  while (!bytes.empty()) {
    std::string_view part = bytes.substr(0, OpLog::kMaxOpBytes);
    MutexLock lock(op_log_.mutex());
    KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(part.size()));
    const GroupTable& groups = op_log_.catalog().groups();
    const Inode& file = Self();
    GroupId group = file.extents.empty() ? 0 : file.extents.back().second;
    if (group == 0 || groups.Sealed(group)) {
      KVRAID_RETURN_IF_ERROR(op_log_.OpenGroups(inode(), 1, Slab::kFile,
                                                op_log_.budget().FileChunk(),
                                                priority, &group));
    }
    const GroupBuffer& buffer = *groups.BufferOf(group);
    const size_t room =
        buffer.capacity * op_log_.codec().geometry().data - buffer.lengths[0];
    part = part.substr(0, room);
    KVRAID_RETURN_IF_ERROR(op_log_.Widen(group, 0, part.size(), priority));
    op_log_.LogAppend(group, 0, part);
    if (part.size() == room) op_log_.Seal(group);
    KVRAID_RETURN_IF_ERROR(op_log_.failure());
    bytes.remove_prefix(part.size());
  }
  return Status::OK();
}

Status File::Truncate(uint64_t size) {
  KVRAID_RETURN_IF_ERROR(op_log_.owner().Check());
  for (uint64_t now = 0; (now = this->size()) < size;) {
    const std::string zeros(std::min<uint64_t>(size - now, OpLog::kMaxOpBytes),
                            '\0');
    KVRAID_RETURN_IF_ERROR(Append(zeros, SpacePriority::kFlush));
  }
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
  if (size < Self().size) {
    SealLastGroup();
    op_log_.Log({Op::kTruncate, {inode(), size}});
  }
  return op_log_.failure();
}

Status File::Finish() {
  KVRAID_RETURN_IF_ERROR(op_log_.owner().Check());
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
  if (Self().links > 0) SealLastGroup();
  op_log_.Log({Op::kTouch, {inode(), UnixTime()}});
  return op_log_.failure();
}

void File::SealLastGroup() {
  if (Self().extents.empty()) return;
  // A group whose first append found no room is empty. It cannot be sealed, so
  // a truncation drops it.
  if (const uint64_t size = Self().size; Self().extents.back().first == size)
    op_log_.Log({Op::kTruncate, {inode(), size}});
  if (!Self().extents.empty()) op_log_.Seal(Self().extents.back().second);
}

Status Concatenate(std::span<const ChunkRead> reads, char* out) {
  for (const ChunkRead& read : reads) {
    KVRAID_RETURN_IF_ERROR(read.status);
    if (read.bytes.size() != read.length) {
      return Status::Corruption("a chunk is shorter than it was written");
    }
    out += read.bytes.view().copy(out, read.length);
  }
  return Status::OK();
}

}  // namespace kvraid
