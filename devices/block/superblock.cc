#include "devices/block/superblock.h"

#include <algorithm>
#include <string>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "devices/base/random_id.h"

namespace kvraid {
namespace {

constexpr std::string_view kMagic = "KVRAIDBD";
constexpr uint32_t kVersion = 1;
constexpr size_t kCheckedBytes = 36;

// Room to index a device full of one-block objects with 16-byte keys.
uint64_t LogPagesFor(uint64_t blocks) { return blocks / 48 + 192; }

Status ReadBlock(Medium& medium, uint64_t block, const Buffer& buffer) {
  return TransferSet::Run(
      medium, [&](TransferSet& transfers) { transfers.Read(block, buffer); });
}

Status ReadCopy(Medium& medium, uint64_t block, Superblock* superblock) {
  const Buffer buffer(kBlockSize);
  KVRAID_RETURN_IF_ERROR(ReadBlock(medium, block, buffer));
  return Superblock::Decode(buffer.view(), superblock);
}

// No tool knows the superblock, so a drive would pass for an empty one. But
// they all know a DOS partition table.
void AddPartitionTable(const Medium& medium, const Superblock& superblock,
                       char* block) {
  constexpr size_t kDiskId = 440;
  constexpr size_t kFirstEntry = 446;
  constexpr size_t kSignature = 510;
  // Not bootable, of the type "Non-FS data", and beyond what CHS can address.
  constexpr std::string_view kEntryHead("\x00\xfe\xff\xff\xda\xfe\xff\xff", 8);
  const uint32_t sectors_per_block = kBlockSize / medium.sector_size();
  std::string entry(kEntryHead);
  PutFixed(&entry, sectors_per_block);
  PutFixed(&entry, static_cast<uint32_t>(std::min<uint64_t>(
                       (superblock.blocks - 1) * sectors_per_block,
                       UINT32_MAX - sectors_per_block)));
  StoreFixed(block + kDiskId, static_cast<uint32_t>(superblock.device_id));
  entry.copy(block + kFirstEntry, entry.size());
  StoreFixed<uint16_t>(block + kSignature, 0xaa55);
}

Status WriteBlock(Medium& medium, uint64_t block, const Buffer& buffer) {
  KVRAID_RETURN_IF_ERROR(TransferSet::Run(
      medium, [&](TransferSet& transfers) { transfers.Write(block, buffer); }));
  return medium.Sync();
}

}  // namespace

Superblock Superblock::ForNewDevice(uint64_t blocks) {
  return {RandomId(), blocks, LogPagesFor(blocks)};
}

Buffer Superblock::Encode() const {
  std::string bytes(kMagic);
  PutFixed(&bytes, kVersion);
  PutFixed(&bytes, device_id);
  PutFixed(&bytes, blocks);
  PutFixed(&bytes, log_pages);
  PutFixed(&bytes, Crc32c(bytes));
  bytes.resize(kBlockSize);
  return Buffer::CopyOf(bytes);
}

Status Superblock::Decode(std::string_view block, Superblock* superblock) {
  Decoder in(block);
  if (in.Bytes(kMagic.size()) != kMagic) {
    return Status::NotFound("not a KVRAID device");
  }
  const auto version = in.Fixed<uint32_t>();
  superblock->device_id = in.Fixed<uint64_t>();
  superblock->blocks = in.Fixed<uint64_t>();
  superblock->log_pages = in.Fixed<uint64_t>();
  if (in.Fixed<uint32_t>() != Crc32c(block.substr(0, kCheckedBytes))) {
    return Status::Corruption("the superblock is damaged");
  }
  if (version > kVersion) return NewerFormat("the device", version, kVersion);
  if (version == 0 || superblock->blocks < kMinBlocks ||
      superblock->log_pages < LogPagesFor(0) ||
      superblock->log_pages > superblock->blocks / 2) {
    return Status::Corruption("the superblock has an impossible layout");
  }
  return Status::OK();
}

Status Superblock::Read(Medium& medium, Superblock* superblock) {
  if (medium.blocks() == 0) return Status::NotFound("not a KVRAID device");
  Status status = ReadCopy(medium, 0, superblock);
  if (!status.ok() && !status.IsNotSupported()) {
    Status second = ReadCopy(medium, medium.blocks() - 1, superblock);
    // A copy that could not be read may be whole, whatever the other is like.
    const bool unread = status.IsIOError() || status.IsTryAgain();
    if (!second.IsNotFound() && !(unread && second.IsCorruption())) {
      status = std::move(second);
    }
  }
  if (status.ok() && superblock->blocks > medium.blocks()) {
    return Status::Corruption("the device is smaller than it was made");
  }
  return status;
}

Status Superblock::Restore(Medium& medium, uint32_t* written) const {
  for (const uint64_t block : {uint64_t{0}, blocks - 1}) {
    const Buffer wanted = Encode();
    if (block == 0) AddPartitionTable(medium, *this, wanted.data());
    const Buffer found(kBlockSize);
    const bool read = ReadBlock(medium, block, found).ok();
    if (read && found.view() == wanted.view()) continue;
    KVRAID_RETURN_IF_ERROR(WriteBlock(medium, block, wanted));
    // Format 1 wrote no partition table.
    if (!read || found.view() != Encode().view()) ++*written;
  }
  return Status::OK();
}

Status Superblock::Erase(Medium& medium) {
  const Buffer zeros = Buffer::CopyOf(std::string(kBlockSize, '\0'));
  KVRAID_RETURN_IF_ERROR(WriteBlock(medium, medium.blocks() - 1, zeros));
  return WriteBlock(medium, 0, zeros);
}

}  // namespace kvraid
