#include "devices/block/index_page.h"

#include <cstring>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"

namespace kvraid {
namespace {

constexpr uint8_t kVersion = 1;

uint32_t PageChecksum(const char* block, uint64_t log_id) {
  return Crc32c({block + sizeof(uint32_t), kBlockSize - sizeof(uint32_t)},
                Crc32cOfNumbers({log_id}));
}

}  // namespace

Status IndexPage::Decode(std::string_view block, uint64_t log_id,
                         IndexPage* page) {
  Decoder in(block);
  if (in.Fixed<uint32_t>() != PageChecksum(block.data(), log_id)) {
    return Status::NotFound();
  }
  if (const auto version = in.Fixed<uint8_t>(); version > kVersion) {
    return NewerFormat("the device's index", version, kVersion);
  }
  page->number = in.Fixed<uint64_t>();
  page->tail = in.Fixed<uint64_t>();
  page->confirmed = in.Fixed<uint64_t>();
  page->sync_area = {{in.Fixed<uint64_t>(), in.Fixed<uint16_t>()},
                     in.Fixed<uint32_t>()};
  page->entries = in.Bytes(in.Fixed<uint16_t>());
  const bool sound = in.ok() && page->number < uint64_t{1} << 62 &&
                     page->tail <= page->confirmed &&
                     page->confirmed <= page->number;
  return sound ? Status::OK() : Status::NotFound();
}

bool IndexPage::Resembles(std::string_view block, uint64_t number) {
  Decoder in(block.substr(sizeof(uint32_t)));
  return in.Fixed<uint8_t>() == kVersion && in.Fixed<uint64_t>() == number;
}

void IndexPage::Encode(uint64_t log_id, char* block) const {
  std::string bytes(sizeof(uint32_t), '\0');
  bytes.reserve(kBlockSize);
  PutFixed(&bytes, kVersion);
  PutFixed(&bytes, number);
  PutFixed(&bytes, tail);
  PutFixed(&bytes, confirmed);
  PutFixed(&bytes, sync_area.blocks.start);
  PutFixed(&bytes, static_cast<uint16_t>(sync_area.blocks.count));
  PutFixed(&bytes, sync_area.salt);
  PutFixed(&bytes, static_cast<uint16_t>(entries.size()));
  bytes.append(entries);
  bytes.resize(kBlockSize);
  std::memcpy(block, bytes.data(), kBlockSize);
  StoreFixed(block, PageChecksum(block, log_id));
}

Status IndexPage::ParseEntries(Extent area,
                               std::vector<IndexEntry>* parsed) const {
  Decoder in(entries);
  while (!in.empty()) parsed->push_back(IndexEntry::Parse(in, area));
  if (sync_area.blocks.count > SyncArea::kMaxBlocks ||
      (sync_area.blocks.count > 0 && !area.Contains(sync_area.blocks)))
    in.Fail();
  return in.ok() ? Status::OK()
                 : Status::Corruption("the device's index is malformed");
}

}  // namespace kvraid
