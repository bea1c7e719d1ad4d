#include "devices/block/index_entry.h"

namespace kvraid {
namespace {

Object ParseObject(Decoder& in, size_t extent_count, Extent area) {
  Object object;
  object.size = in.Varint<uint32_t>();
  object.salt = in.Fixed<uint32_t>();
  uint64_t blocks = 0;
  for (size_t i = 0; i < extent_count; ++i) {
    const Extent extent{in.Varint(), in.Varint<uint32_t>()};
    if (extent.count == 0 || !area.Contains(extent)) {
      in.Fail();
    }
    object.extents.push_back(extent);
    blocks += extent.count;
  }
  if (object.size > kMaxObjectSize || blocks != BlocksForValue(object.size)) {
    in.Fail();
  }
  return object;
}

}  // namespace

IndexEntry IndexEntry::Parse(Decoder& in, Extent area) {
  IndexEntry entry{in.Bytes(in.Fixed<uint8_t>())};
  if (entry.key.empty()) in.Fail();
  if (const size_t extent_count = in.Count(); extent_count > 0) {
    entry.object = ParseObject(in, extent_count, area);
  }
  return entry;
}

void IndexEntry::AppendTo(std::string* out) const {
  PutFixed(out, static_cast<uint8_t>(key.size()));
  out->append(key);
  PutVarint(out, object ? object->extents.size() : 0);
  if (!object) return;
  PutVarint(out, object->size);
  PutFixed(out, object->salt);
  for (const Extent& extent : object->extents) {
    PutVarint(out, extent.start);
    PutVarint(out, extent.count);
  }
}

size_t IndexEntry::EncodedSize() const {
  const size_t head = 1 + key.size();
  if (!object) return head + 1;
  size_t size = head + VarintSize(object->extents.size()) +
                VarintSize(object->size) + sizeof object->salt;
  for (const Extent& extent : object->extents)
    size += VarintSize(extent.start) + VarintSize(extent.count);
  return size;
}

}  // namespace kvraid
