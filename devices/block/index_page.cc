#include "devices/block/index_page.h"

#include <cstring>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

constexpr uint8_t kVersion = 1;

uint32_t PageChecksum(const char* block, uint64_t device_id) {
  return Crc32c({block + sizeof(uint32_t), kBlockSize - sizeof(uint32_t)},
                Crc32cOfNumbers({device_id}));
}

Object ParseObject(Decoder& in, size_t extent_count, Extent area) {
  Object object;
  object.size = in.Varint<uint32_t>();
  object.salt = in.Fixed<uint32_t>();
  uint64_t blocks = 0;
  for (size_t i = 0; i < extent_count; ++i) {
    const Extent extent{in.Varint(), in.Varint<uint32_t>()};
    if (extent.count == 0 || extent.start < area.start ||
        extent.start >= area.end() || extent.end() > area.end()) {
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
  std::string encoded;
  AppendTo(&encoded);
  return encoded.size();
}

Status IndexPage::Decode(std::string_view block, uint64_t device_id,
                         IndexPage* page) {
  Decoder in(block);
  if (in.Fixed<uint32_t>() != PageChecksum(block.data(), device_id)) {
    return Status::NotFound();
  }
  if (const auto version = in.Fixed<uint8_t>(); version > kVersion) {
    return NewerFormat("the device's index", version, kVersion);
  }
  page->number = in.Fixed<uint64_t>();
  page->tail = in.Fixed<uint64_t>();
  page->confirmed = in.Fixed<uint64_t>();
  page->entries = in.Bytes(in.Fixed<uint16_t>());
  const bool sound = in.ok() && page->number < uint64_t{1} << 62 &&
                     page->tail <= page->confirmed &&
                     page->confirmed <= page->number;
  return sound ? Status::OK() : Status::NotFound();
}

void IndexPage::Encode(uint64_t device_id, char* block) const {
  std::string bytes(sizeof(uint32_t), '\0');
  bytes.reserve(kBlockSize);
  PutFixed(&bytes, kVersion);
  PutFixed(&bytes, number);
  PutFixed(&bytes, tail);
  PutFixed(&bytes, confirmed);
  PutFixed(&bytes, static_cast<uint16_t>(entries.size()));
  bytes.append(entries);
  bytes.resize(kBlockSize);
  std::memcpy(block, bytes.data(), kBlockSize);
  StoreFixed(block, PageChecksum(block, device_id));
}

Status IndexPage::ParseEntries(Extent area,
                               std::vector<IndexEntry>* parsed) const {
  Decoder in(entries);
  while (!in.empty()) {
    IndexEntry& entry = parsed->emplace_back();
    entry.key = in.Bytes(in.Fixed<uint8_t>());
    if (entry.key.empty()) in.Fail();
    if (const size_t extent_count = in.Count(); extent_count > 0) {
      entry.object = ParseObject(in, extent_count, area);
    }
  }
  return in.ok() ? Status::OK()
                 : Status::Corruption("the device's index is malformed");
}

}  // namespace kvraid
