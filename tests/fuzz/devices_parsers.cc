// These are the parsers of what the block back end keeps on a drive.

#include <algorithm>
#include <optional>
#include <vector>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "devices/block/index_page.h"
#include "devices/block/superblock.h"
#include "devices/block/sync_area.h"
#include "tests/fuzz/layer_parsers.h"

namespace kvraid::testing {
namespace {

constexpr Extent kArea = {10, 1000};

// The input has no checksums. Only a grown device's superblock has the salt.
constexpr size_t kSuperblockSize = 36;
constexpr size_t kSaltSize = sizeof(uint64_t);

std::string SampleSuperblock() {
  const Buffer block = Superblock{kId, 5000, 300, 9}.Encode();
  return std::string(block.view().substr(0, kSuperblockSize))
      .append(block.view().substr(kSuperblockSize + kCrcSize, kSaltSize));
}

Verdict ParseSuperblock(std::string bytes) {
  constexpr size_t kVersionAt = 8;
  bytes.resize(kSuperblockSize + kSaltSize);
  const std::string salt = bytes.substr(kSuperblockSize);
  bytes.resize(kSuperblockSize);
  PutFixed(&bytes, Crc32c(bytes));
  if (LoadFixed<uint32_t>(&bytes[kVersionAt]) > 1) {
    bytes += salt;
    PutFixed(&bytes, Crc32c(bytes));
  }
  bytes.resize(kBlockSize);
  Superblock superblock;
  if (!Superblock::Decode(bytes, &superblock).ok()) return Verdict::kRefused;
  constexpr uint64_t kLeastLogPages = 192;
  // The log and the objects lie between the two copies, and neither is empty.
  Extent first = {superblock.log_start(), superblock.log_pages};
  Extent second = superblock.object_area();
  if (second.start < first.start) std::swap(first, second);
  return SoundIf(superblock.log_pages >= kLeastLogPages && first.start == 1 &&
                 first.start < first.end() && first.end() == second.start &&
                 second.start < second.end() &&
                 second.end() == superblock.blocks - 1 &&
                 superblock.Encode().view() == bytes);
}

// Whether the extents lie in kArea, and are just enough for the value.
bool IsSound(const Object& object) {
  uint64_t blocks = 0;
  for (const Extent& extent : object.extents) {
    if (extent.start < kArea.start || extent.end() <= extent.start ||
        extent.end() > kArea.end()) {
      return false;
    }
    blocks += extent.count;
  }
  return blocks == std::max<uint64_t>(1, DivideUp(object.size, kBlockPayload));
}

// The input is what ends at the note's checksum.
std::string SampleTrailer() {
  std::string trailer;
  IndexEntry{"noted", Object{5000, 3, {{20, 2}}}}.AppendTo(&trailer);
  PutFixed(&trailer, static_cast<uint8_t>(trailer.size()));
  return trailer;
}

Verdict ParseTrailer(std::string bytes) {
  constexpr SyncArea kSyncArea = {kArea, 9};
  constexpr uint64_t kBlock = 21;
  constexpr size_t kChecksumAt = kBlockPayload - kCrcSize;
  bytes.insert(0, kChecksumAt, '\0');
  bytes.erase(0, bytes.size() - kChecksumAt);
  const size_t start = kChecksumAt - 1 - LoadFixed<uint8_t>(&bytes.back());
  PutFixed(&bytes, Crc32c(bytes.substr(start),
                          Crc32cOfNumbers({kId, kSyncArea.salt, kBlock})));
  bytes.resize(kBlockSize);
  const std::optional<IndexEntry> entry =
      kSyncArea.ParseTrailer(bytes, kId, kBlock);
  if (!entry) return Verdict::kRefused;
  return SoundIf(entry->object && IsSound(*entry->object) &&
                 !entry->key.empty() && entry->key.data() > &bytes[start] &&
                 start + entry->EncodedSize() < kChecksumAt &&
                 !kSyncArea.ParseTrailer(bytes, kId, kBlock + 1));
}

std::string SampleIndexPage() {
  std::string entries;
  IndexEntry{"kept", Object{5000, 3, {{10, 1}, {500, 1}}}}.AppendTo(&entries);
  IndexEntry{"deleted"}.AppendTo(&entries);
  std::string block(kBlockSize, '\0');
  IndexPage{9, 2, 8, entries}.Encode(kId, block.data());
  block.resize(kBlockSize - IndexPage::kCapacity + entries.size());
  return block;
}

Verdict ParseIndexPage(std::string bytes) {
  bytes.resize(kBlockSize);
  StoreFixed(bytes.data(),
             Crc32c(bytes.substr(kCrcSize), Crc32cOfNumbers({kId})));
  IndexPage page;
  std::vector<IndexEntry> entries;
  if (!IndexPage::Decode(bytes, kId, &page).ok() ||
      !page.ParseEntries(kArea, &entries).ok()) {
    return Verdict::kRefused;
  }
  return SoundIf(std::ranges::all_of(entries, [](const IndexEntry& entry) {
    return !entry.object || IsSound(*entry.object);
  }));
}

constexpr Parser kParsers[] = {
    {"superblock", SampleSuperblock, ParseSuperblock},
    {"sync_area_trailer", SampleTrailer, ParseTrailer},
    {"index", SampleIndexPage, ParseIndexPage},
};

}  // namespace

std::span<const Parser> DevicesParsers() { return kParsers; }

}  // namespace kvraid::testing
