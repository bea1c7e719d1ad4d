#include "kvraid/store/repacker.h"

#include <algorithm>

namespace kvraid {

void Repacker::Add(std::span<const LocatedRecord> records) {
  uint32_t largest = 0;
  size_t largest_value = 0;
  for (const LocatedRecord& located : records) {
    largest = std::max<uint32_t>(largest, located.bytes.size() + kMaxTagSize);
    largest_value = std::max(largest_value, located.record.value.size());
  }
  const std::vector<uint64_t>& classes = options_.size_classes;
  const uint64_t size_class =
      *std::lower_bound(classes.begin(), classes.end() - 1, largest_value);
  const uint32_t capacity =
      std::max(op_log_.budget().PackedChunk(size_class), largest);

  while (!records.empty()) {
    NewGroup made = Fill(records, capacity);
    // The last group is spread evenly over its chunks. Otherwise its parity
    // would be as wide as that of a full group.
    if (made.records == records.size()) {
      const uint32_t step =
          std::max(codec_.limits().unit_payload, made.group.shape.size / 256);
      for (uint32_t width = codec_.ShapeOfRun(made.group.shape.size).width;
           width < made.group.shape.width; width += step) {
        if (NewGroup even = Fill(records, width);
            even.records == records.size())
          made = std::move(even);
      }
    }
    made.forwarding = SharedBytes(ForwardingOf(made));
    records = records.subspan(made.records);
    groups_.push_back(std::move(made));
  }
}

void Repacker::AddSplit(const LocatedRecord& located) {
  const uint32_t data = codec_.geometry().data;
  const uint32_t chunk = std::min<uint32_t>(
      op_log_.budget().SplitChunk(), DivideUp(located.bytes.size(), data));
  Address address = located.location.address();
  for (const std::string_view run :
       GroupCodec::Cut(located.bytes, chunk * data)) {
    NewGroup& made = groups_.emplace_back();
    made.first = address;
    made.group = {{Slab::kSplit}, codec_.ShapeOfRun(run.size())};
    made.records = 1;
    made.run = run;
    ++address.position;
  }
}

bool Repacker::CanPack(const LocatedRecord& located) const {
  const uint64_t largest = options_.size_classes.back();
  // A move would look a dictionary up by its key, and take it for garbage.
  return !located.record.is_dictionary &&
         located.record.value.size() <= largest &&
         located.bytes.size() + kMaxTagSize <=
             op_log_.budget().PackedChunk(largest);
}

Repacker::NewGroup Repacker::Fill(std::span<const LocatedRecord> records,
                                  uint32_t width) const {
  const size_t most = options_.pack != 0 ? options_.pack : SIZE_MAX;
  NewGroup made{{records.front().location.address(), {{Slab::kMoved}}}};
  GroupShape& shape = made.group.shape;
  while (shape.chunks < codec_.geometry().data) {
    uint32_t length = 0;
    size_t count = 0;
    for (; count < std::min(records.size(), most); ++count) {
      const size_t size =
          TagSize(made.first, records[count].location.address()) +
          records[count].bytes.size();
      if (length + size > width) break;
      length += size;
    }
    if (count == 0) break;
    made.chunks.push_back(records.first(count));
    records = records.subspan(count);
    made.records += count;
    shape = {shape.size + length, std::max(shape.width, length),
             static_cast<uint8_t>(shape.chunks + 1)};
  }
  return made;
}

std::string Repacker::ForwardingOf(const NewGroup& made) const {
  // Without ranged reads a Get reads the whole chunk anyway.
  const uint32_t window_size =
      codec_.limits().ranged_reads ? op_log_.budget().WindowSize() : UINT32_MAX;
  std::vector<Window> windows;
  for (int chunk = 0; chunk < std::ssize(made.chunks); ++chunk) {
    for (const LocatedRecord& located : made.chunks[chunk]) {
      const Address address = located.location.address();
      const size_t size = TagSize(made.first, address) + located.bytes.size();
      if (windows.empty() || windows.back().chunk != chunk ||
          windows.back().length + size > window_size)
        windows.push_back({address, chunk});
      windows.back().length += size;
    }
  }
  return EncodeForwarding(windows,
                          made.chunks.back().back().location.address());
}

uint64_t Repacker::footprint() const {
  uint64_t bytes = 0;
  for (const NewGroup& made : groups_) bytes += codec_.Footprint(made.group);
  return bytes;
}

Status Repacker::Commit(std::span<const ValueGroup> old,
                        SpacePriority priority) {
  // Until all the new groups are written they belong to a scratch store, which
  // is dropped after a failure or a crash.
  std::unique_ptr<Volume::Handle> scratch;
  if (!groups_.empty())
    KVRAID_RETURN_IF_ERROR(store_.volume().CreateScratchStore(&scratch));
  for (NewGroup& made : groups_)
    KVRAID_RETURN_IF_ERROR(Write(scratch->inode(), priority, made));
  return store_.Replace(
      old, std::vector<ValueGroup>(groups_.begin(), groups_.end()));
}

Status Repacker::Write(InodeId owner, SpacePriority priority, NewGroup& made) {
  auto& [key, shape, placement] = made.group;
  {
    MutexLock lock(op_log_.mutex());
    KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
    KVRAID_RETURN_IF_ERROR(
        op_log_.OpenGroups(owner, 1, key.slab, shape.width, priority, &key.id));
  }
  KVRAID_RETURN_IF_ERROR(Append(key.id, 0, made.run));
  std::string bytes;
  bytes.reserve(shape.width);
  for (int chunk = 0; chunk < std::ssize(made.chunks); ++chunk) {
    bytes.clear();
    for (const LocatedRecord& located : made.chunks[chunk]) {
      AppendTag(made.first, located.location.address(), &bytes);
      bytes.append(located.bytes);
    }
    KVRAID_RETURN_IF_ERROR(Append(key.id, chunk, bytes));
  }
  MutexLock lock(op_log_.mutex());
  KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace());
  op_log_.Seal(key.id);
  return op_log_.failure();
}

Status Repacker::Append(GroupId group, int chunk, std::string_view bytes) {
  // Ops are kept small, because puts wait for the mutex while each is copied.
  constexpr uint32_t kBytesPerOp = 32 << 10;
  for (const std::string_view part : GroupCodec::Cut(bytes, kBytesPerOp)) {
    MutexLock lock(op_log_.mutex());
    KVRAID_RETURN_IF_ERROR(op_log_.AwaitLogSpace(part.size()));
    op_log_.LogAppend(group, chunk, part);
    KVRAID_RETURN_IF_ERROR(op_log_.failure());
  }
  return Status::OK();
}

}  // namespace kvraid
