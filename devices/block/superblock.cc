#include "devices/block/superblock.h"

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
  const Buffer wanted = Encode();
  for (const uint64_t block : {uint64_t{0}, blocks - 1}) {
    const Buffer found(kBlockSize);
    if (ReadBlock(medium, block, found).ok() && found.view() == wanted.view()) {
      continue;
    }
    KVRAID_RETURN_IF_ERROR(TransferSet::Run(
        medium, [&](TransferSet& set) { set.Write(block, wanted); }));
    KVRAID_RETURN_IF_ERROR(medium.Sync());
    ++*written;
  }
  return Status::OK();
}

}  // namespace kvraid
