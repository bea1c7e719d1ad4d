#include "kvraid/store/forwarding.h"

#include <algorithm>

namespace kvraid {
namespace {

constexpr size_t kOffsetSize = Address::kOffsetBits / 8;
constexpr int kChunkBits = 4;
static_assert(Geometry::kMaxData <= 1 << kChunkBits);

// Reads a forwarding, a window at a time.
class WindowReader {
 public:
  explicit WindowReader(const ValueGroup& value_group)
      : in_(value_group.forwarding.view()), window_{value_group.first} {}

  // Advances to the next window. After the last it returns false, and
  // window().first is then the address of the group's last record.
  bool Next() {
    window_.first = Address::Decode(in_, window_.first);
    const auto number = in_.Varint<uint32_t>();
    window_.offset += window_.length;
    if (number % 2 != 0) window_ = {window_.first, window_.chunk + 1};
    window_.length = number / 2;
    return window_.length > 0;
  }
  const Window& window() const { return window_; }
  bool ended_well() const { return in_.ok() && in_.empty(); }

 private:
  Decoder in_;
  Window window_;
};

bool IsZeros(std::string_view bytes) {
  return bytes.find_first_not_of('\0') == std::string_view::npos;
}

uint64_t TagNumber(Address first, Address address) {
  return (address.group - first.group) << kChunkBits | address.chunk();
}

Address ReadTag(Decoder& in, Address first) {
  const uint64_t number = in.Varint();
  const uint32_t low = in.Fixed<uint16_t>();
  return Address::Of(first.group + (number >> kChunkBits),
                     static_cast<int>(number % (1 << kChunkBits)),
                     low | in.Fixed<uint8_t>() << 16);
}

Status ParseRecord(std::string_view bytes, Address address, uint64_t array_id,
                   std::vector<LocatedRecord>* records) {
  LocatedRecord located{Location::At(address)};
  KVRAID_RETURN_IF_ERROR(
      Record::Parse(bytes, array_id, &located.location, &located.record));
  located.bytes = bytes.substr(0, located.location.size);
  records->push_back(located);
  return Status::OK();
}

Status ParseWindow(std::string_view bytes, Address first, uint64_t array_id,
                   std::vector<LocatedRecord>* records) {
  for (Decoder in(bytes); !IsZeros(in.rest());) {
    const Address address = ReadTag(in, first);
    KVRAID_RETURN_IF_ERROR(ParseRecord(in.rest(), address, array_id, records));
    in.Bytes(records->back().location.size);
  }
  return Status::OK();
}

// Parses a chunk whose records are at their own addresses. It skips zeros,
// which in a value file may stand for records that were garbage.
Status ParseUnmovedChunk(std::string_view bytes, GroupId group, int chunk,
                         uint64_t array_id,
                         std::vector<LocatedRecord>* records) {
  for (size_t end = 0;;
       end = records->back().location.offset + records->back().location.size) {
    const size_t nonzero = bytes.find_first_not_of('\0', end);
    if (nonzero == std::string_view::npos) return Status::OK();
    // A record starts with its checksum, which may itself begin with zeros. So
    // each start up to four bytes before `nonzero` is tried.
    Status status;
    size_t start = std::max(end + sizeof(uint32_t), nonzero) - sizeof(uint32_t);
    do {
      status = ParseRecord(bytes.substr(start),
                           Address::Of(group, chunk, start), array_id, records);
    } while (!status.ok() && ++start <= nonzero);
    KVRAID_RETURN_IF_ERROR(status);
  }
}

}  // namespace

Address ValueGroup::last() const {
  if (!moved()) return packed() ? Address{first.group, UINT32_MAX} : first;
  WindowReader windows(*this);
  while (windows.Next()) {
  }
  return windows.window().first;
}

bool ValueGroup::IsSound() const {
  if (!moved()) return !packed() || first.position == 0;
  WindowReader windows(*this);
  while (windows.Next()) {
    const Window& window = windows.window();
    if (window.chunk >= group.shape.chunks ||
        window.length > group.shape.width ||
        window.offset > group.shape.width - window.length) {
      return false;
    }
  }
  return packed() && windows.ended_well();
}

std::optional<Window> ValueGroup::WindowOf(const Location& location) const {
  const Address address = location.address();
  if (!moved()) {
    if (address.group != first.group) return std::nullopt;
    return Window{address, location.chunk, location.offset, location.size};
  }
  std::optional<Window> found;
  WindowReader windows(*this);
  while (windows.Next()) {
    if (address < windows.window().first) return found;
    found = windows.window();
  }
  return address > windows.window().first ? std::nullopt : found;
}

Status ValueGroup::Find(std::string_view window, uint64_t array_id,
                        const Location& location, Record* record) const {
  Location parsed = location;
  if (!moved()) {
    return window.size() == location.size && IsZeros(window)
               ? NoSuchRecord(location)
               : Record::Parse(window, array_id, &parsed, record);
  }
  for (Decoder in(window); !in.empty(); in.Bytes(Record::SizeOf(in.rest()))) {
    if (ReadTag(in, first) == location.address())
      return Record::Parse(in.rest().substr(0, location.size), array_id,
                           &parsed, record);
  }
  // Damage could have hidden the record, so it counts as absent only if every
  // record in the window passes its checksum.
  std::vector<LocatedRecord> others;
  KVRAID_RETURN_IF_ERROR(ParseWindow(window, first, array_id, &others));
  return NoSuchRecord(location);
}

Status ValueGroup::ParseChunk(std::string_view bytes, int chunk,
                              uint64_t array_id,
                              std::vector<LocatedRecord>* records) const {
  if (!moved())
    return ParseUnmovedChunk(bytes, first.group, chunk, array_id, records);
  for (WindowReader windows(*this); windows.Next();) {
    const Window& window = windows.window();
    if (window.chunk != chunk) continue;
    if (bytes.size() < uint64_t{window.offset} + window.length)
      return Status::Corruption("a chunk is shorter than it was written");
    KVRAID_RETURN_IF_ERROR(ParseWindow(
        bytes.substr(window.offset, window.length), first, array_id, records));
  }
  return Status::OK();
}

Status ValueGroup::LayOut(std::span<const LocatedRecord> records,
                          std::span<char> chunks) const {
  const uint32_t width = group.shape.width;
  std::optional<Window> filling;
  uint32_t filled = 0;
  for (const LocatedRecord& located : records) {
    const std::optional<Window> window = WindowOf(located.location);
    if (!window) continue;
    if (!filling || filling->first != window->first) filled = 0;
    filling = window;
    std::string tag;
    if (moved()) AppendTag(first, located.location.address(), &tag);
    const size_t size = tag.size() + located.bytes.size();
    // Only a restore that brings records back can cause this.
    if (filled + size > window->length || window->chunk >= group.shape.chunks ||
        uint64_t{window->offset} + window->length > width) {
      return Status::Aborted("the values have changed since they were listed");
    }
    char* out =
        &chunks[size_t{width} * window->chunk + window->offset + filled];
    located.bytes.copy(out + tag.copy(out, tag.size()), located.bytes.size());
    filled += size;
  }
  return Status::OK();
}

bool Continues(Address previous, Address next) {
  // A new record's groups have consecutive ids. One that was split as it was
  // adopted has consecutive positions instead: see Repacker::AddSplit().
  return next == Address{previous.group + 1} ||
         next == Address{previous.group, previous.position + 1};
}

void AppendTag(Address first, Address address, std::string* out) {
  PutVarint(out, TagNumber(first, address));
  PutFixed(out, static_cast<uint16_t>(address.offset()));
  PutFixed(out, static_cast<uint8_t>(address.offset() >> 16));
}

size_t TagSize(Address first, Address address) {
  return VarintSize(TagNumber(first, address)) + kOffsetSize;
}

std::string EncodeForwarding(std::span<const Window> windows, Address last) {
  std::string bytes;
  const Window* previous = windows.data();
  for (const Window& window : windows) {
    window.first.AppendTo(&bytes, previous->first);
    PutVarint(&bytes,
              window.length * 2 + (window.chunk != previous->chunk ? 1 : 0));
    previous = &window;
  }
  last.AppendTo(&bytes, previous->first);
  PutVarint(&bytes, 0);
  return bytes;
}

Status NoSuchRecord(const Location& location) {
  return Status::NotFound("no record " + std::to_string(location.chunk) + ":" +
                          std::to_string(location.offset) + " of group " +
                          std::to_string(location.group) + " is left");
}

}  // namespace kvraid
