#include "kvraid/store/packer.h"

#include <algorithm>

namespace kvraid {
namespace {

constexpr std::array kSlabs = {Slab::kFresh, Slab::kHot};

// A real header is smaller than kMaxHeaderSize by a tag or more. So a record
// that fits a chunk with that allowance still fits when a move adds its tag.
static_assert(Record::kMaxHeaderSize >=
              5 + 5 + 3 * kMaxVarintSize + 3 * 3 + kMaxTagSize);

}  // namespace

Packer::Packer(ValueStore& store, uint64_t writer, const ArrayOptions& options,
               RecentKeys& recent_keys)
    : op_log_(store.op_log()),
      store_(store),
      writer_(writer),
      size_classes_(options.size_classes),
      records_per_chunk_(options.pack != 0 ? options.pack : UINT64_MAX),
      recent_keys_(recent_keys) {
  for (size_t i = 0; i < size_classes_.size(); ++i) {
    const uint32_t capacity = op_log_.budget().PackedChunk(size_classes_[i]);
    largest_packed_.push_back(std::min<size_t>(capacity, OpLog::kMaxOpBytes));
    for (const Slab base : kSlabs)
      queues_.push_back(
          {static_cast<Slab>(static_cast<uint8_t>(base) + i), capacity});
  }
}

Packer::~Packer() {
  // If this fails, the next open for writing seals the groups.
  store_.SealAll().PermitUncheckedError();
}

Status Packer::Append(Record record, Location* location, GroupPin* pin,
                      std::optional<SpacePriority> undated_priority) {
  record.writer = writer_;
  const size_t most =
      Record::kMaxHeaderSize + record.key.size() + record.value.size();
  for (size_t i = 0; i < size_classes_.size() && !record.is_dictionary; ++i) {
    if (record.value.size() > size_classes_[i] || most > largest_packed_[i])
      continue;
    const size_t hash =
        std::hash<std::string_view>()(record.key) ^
        (store_.inode() << 32 | record.column_family) * 0x9e3779b97f4a7c15;
    recent_keys_.Expect(hash);
    const uint32_t body_checksum = record.BodyChecksum();
    return Pack(i * kSlabs.size() + (recent_keys_.Repeats(hash) ? 1 : 0),
                record, body_checksum, undated_priority, location, pin);
  }
  return Split(record, undated_priority, location, pin);
}

Status Packer::Pack(size_t queue_index, Record& record, uint32_t body_checksum,
                    std::optional<SpacePriority> undated_priority,
                    Location* location, GroupPin* pin) {
  const SpacePriority priority =
      undated_priority.value_or(SpacePriority::kNewValues);
  const size_t body_size = record.key.size() + record.value.size();
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(body_size));
  record.version = undated_priority ? Record::kUndated : NextVersion();
  char header[Record::kMaxHeaderSize];
  const size_t header_size = record.EncodeHeader(header);
  const auto size = static_cast<uint32_t>(header_size + body_size);

  SlabQueue& queue = queues_[queue_index];
  const GroupBuffer* buffer = BufferOf(queue);
  if (buffer == nullptr || ChunkFor(queue, *buffer, size) < 0) {
    op_log_.Seal(queue.group);
    queue = {queue.slab, queue.chunk_capacity};
    KVRAID_RETURN_IF_ERROR(op_log_.OpenGroups(store_.inode(), 1, queue.slab,
                                              queue.chunk_capacity, priority,
                                              &queue.group));
    buffer = BufferOf(queue);
  }
  const int chunk = ChunkFor(queue, *buffer, size);
  KVRAID_RETURN_IF_ERROR(op_log_.Widen(queue.group, chunk, size, priority));
  *location = {queue.group, buffer->lengths[chunk], size,
               static_cast<uint8_t>(chunk), record.dictionary};
  *pin = op_log_.PinForWriting(queue.group, 1);
  Record::SignHeader(header, header_size, body_checksum,
                     op_log_.codec().array_id(), *location);
  const bool full = ++queue.records[chunk] == records_per_chunk_ &&
                    ChunkFor(queue, *buffer, 0) < 0;
  op_log_.LogAppend(queue.group, chunk, {header, header_size}, record.key,
                    record.value);
  if (full) op_log_.Seal(queue.group);
  return op_log_.failure();
}

Status Packer::Split(Record& record,
                     std::optional<SpacePriority> undated_priority,
                     Location* location, GroupPin* pin) {
  const SpacePriority priority =
      undated_priority.value_or(SpacePriority::kNewValues);
  const uint32_t body_checksum = record.BodyChecksum();
  const uint32_t data = op_log_.codec().geometry().data;
  char header[Record::kMaxHeaderSize];
  size_t header_size = 0;
  uint32_t group_size = 0;
  {
    MutexLock lock(op_log_.mutex());
    KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
    record.version = undated_priority ? Record::kUndated : NextVersion();
    header_size = record.EncodeHeader(header);
    *location = {.size = static_cast<uint32_t>(header_size + record.key.size() +
                                               record.value.size()),
                 .dictionary = record.dictionary};
    const uint32_t chunk = std::min<uint32_t>(op_log_.budget().SplitChunk(),
                                              DivideUp(location->size, data));
    group_size = chunk * data;
    const uint64_t count = DivideUp(location->size, group_size);
    KVRAID_RETURN_IF_ERROR(op_log_.OpenGroups(store_.inode(), count,
                                              Slab::kSplit, chunk, priority,
                                              &location->group));
    *pin = op_log_.PinForWriting(location->group, count);
  }
  Record::SignHeader(header, header_size, body_checksum,
                     op_log_.codec().array_id(), *location);

  uint32_t done = 0;
  for (std::string_view rest :
       {std::string_view(header, header_size), record.key, record.value}) {
    while (!rest.empty()) {
      const GroupId group = location->group + done / group_size;
      const std::string_view part = rest.substr(
          0,
          std::min<size_t>(group_size - done % group_size, OpLog::kMaxOpBytes));
      rest.remove_prefix(part.size());
      done += part.size();
      MutexLock lock(op_log_.mutex());
      KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(part.size()));
      op_log_.LogAppend(group, 0, part);
      if (done % group_size == 0 || done == location->size) op_log_.Seal(group);
      KVRAID_RETURN_IF_ERROR(op_log_.failure());
    }
  }
  return Status::OK();
}

const GroupBuffer* Packer::BufferOf(const SlabQueue& queue) const {
  const GroupBuffer* buffer = op_log_.catalog().groups().BufferOf(queue.group);
  return buffer != nullptr && buffer->open ? buffer : nullptr;
}

int Packer::ChunkFor(const SlabQueue& queue, const GroupBuffer& buffer,
                     uint32_t size) const {
  int shortest = -1;
  int longest = -1;
  const auto& lengths = buffer.lengths;
  for (int chunk = 0; chunk < op_log_.codec().geometry().data; ++chunk) {
    if (queue.records[chunk] == records_per_chunk_ ||
        lengths[chunk] + size > queue.chunk_capacity)
      continue;
    if (shortest < 0 || lengths[chunk] < lengths[shortest]) shortest = chunk;
    if (longest < 0 || lengths[chunk] > lengths[longest]) longest = chunk;
  }
  return shortest >= 0 && lengths[shortest] > queue.chunk_capacity / 8 * 7
             ? longest
             : shortest;
}

uint64_t Packer::NextVersion() const {
  return op_log_.head() + op_log_.catalog().Find(store_.inode())->version_base;
}

}  // namespace kvraid
