#include "devices/block/superblock.h"

#include <algorithm>
#include <string>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "devices/base/random_id.h"

namespace kvraid {
namespace {

constexpr std::string_view kMagic = "KVRAIDBD";
constexpr uint32_t kVersion = 2;
constexpr size_t kCheckedBytes = 36;
constexpr size_t kCheckedBytesOnceGrown = 48;
constexpr size_t kClaimOffset = kBlockSize / 2;

// Returns enough pages to index a device full of one-block objects with 16-byte
// keys.
uint64_t LogPagesFor(uint64_t blocks) { return blocks / 48 + 192; }

Status ReadBlock(Medium& medium, uint64_t block, const Buffer& buffer) {
  return TransferSet::Run(
      medium, [&](TransferSet& transfers) { transfers.Read(block, buffer); });
}

// Returns the claim in `block`, or empty if it has no intact one.
std::string_view ClaimIn(std::string_view block, uint64_t device_id) {
  const std::string_view half = block.substr(kClaimOffset);
  Decoder in(half);
  const std::string_view claim = in.Bytes(in.Fixed<uint16_t>());
  const auto crc = in.Fixed<uint32_t>();
  return in.ok() &&
                 crc == Crc32c(half.substr(0, sizeof(uint16_t) + claim.size()),
                               static_cast<uint32_t>(device_id))
             ? claim
             : "";
}

void AddClaim(std::string_view claim, uint64_t device_id, char* block) {
  if (claim.empty()) return;
  std::string framed;
  PutFixed(&framed, static_cast<uint16_t>(claim.size()));
  framed.append(claim);
  PutFixed(&framed, Crc32c(framed, static_cast<uint32_t>(device_id)));
  framed.copy(block + kClaimOffset, kBlockSize - kClaimOffset);
}

Status ReadCopy(Medium& medium, uint64_t block, Superblock* superblock,
                std::string* claim = nullptr) {
  const Buffer buffer(kBlockSize);
  KVRAID_RETURN_IF_ERROR(ReadBlock(medium, block, buffer));
  KVRAID_RETURN_IF_ERROR(Superblock::Decode(buffer.view(), superblock));
  if (claim != nullptr) *claim = ClaimIn(buffer.view(), superblock->device_id);
  return Status::OK();
}

// Adds a DOS partition table to the first block. Other tools do not know the
// superblock, and would take the drive for an empty one, but they all know such
// a table.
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

// Returns the bytes that the copy at `block` should have.
Buffer BlockWith(const Medium& medium, const Superblock& superblock,
                 uint64_t block, std::string_view claim) {
  Buffer bytes = superblock.Encode();
  if (block == 0) AddPartitionTable(medium, superblock, bytes.data());
  AddClaim(claim, superblock.device_id, bytes.data());
  return bytes;
}

Status TransferForLease(Medium& medium, Transfer::Direction direction,
                        uint64_t block, const Buffer& buffer) {
  return TransferSet::Run(
      medium,
      [&](TransferSet& transfers) {
        direction == Transfer::Direction::kRead
            ? transfers.Read(block, buffer)
            : transfers.Write(block, buffer);
      },
      IoQueue::Purpose::kLease);
}

// Reads the first block into `first`, and updates `superblock` from it, or else
// from the last copy. If that is damaged too, `superblock` stays as it is.
// Returns NotFound if the medium has been erased, or formatted anew.
Status Refresh(Medium& medium, const Buffer& first, Superblock* superblock) {
  constexpr auto kRead = Transfer::Direction::kRead;
  KVRAID_RETURN_IF_ERROR(TransferForLease(medium, kRead, 0, first));
  Superblock found;
  Status status = Superblock::Decode(first.view(), &found);
  if (!status.ok()) {
    const Buffer last(kBlockSize);
    KVRAID_RETURN_IF_ERROR(
        TransferForLease(medium, kRead, superblock->blocks - 1, last));
    status = Superblock::Decode(last.view(), &found);
  }
  if (status.IsCorruption()) return Status::OK();
  if (!status.ok() || found.device_id != superblock->device_id)
    return Status::NotFound("the device has been erased or formatted anew");
  *superblock = found;
  return Status::OK();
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

std::optional<Superblock> Superblock::GrownTo(uint64_t medium_blocks) const {
  // The new log must lie wholly in the new room, since the old one is in use
  // until the new one is complete.
  const uint64_t pages = LogPagesFor(medium_blocks);
  if (medium_blocks <= blocks + pages + 1) return std::nullopt;
  return Superblock{device_id, medium_blocks, pages, RandomId() | 1};
}

Buffer Superblock::Encode() const {
  std::string bytes(kMagic);
  PutFixed(&bytes, log_salt == 0 ? 1 : kVersion);
  PutFixed(&bytes, device_id);
  PutFixed(&bytes, blocks);
  PutFixed(&bytes, log_pages);
  PutFixed(&bytes, Crc32c(bytes));
  if (log_salt != 0) {
    PutFixed(&bytes, log_salt);
    PutFixed(&bytes, Crc32c(bytes));
  }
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
  superblock->log_salt = version == kVersion ? in.Fixed<uint64_t>() : 0;
  if (version == kVersion &&
      (superblock->log_salt == 0 ||
       in.Fixed<uint32_t>() !=
           Crc32c(block.substr(0, kCheckedBytesOnceGrown)))) {
    return Status::Corruption("the superblock is damaged");
  }
  if (version == 0 || superblock->blocks < kMinBlocks ||
      superblock->log_pages < LogPagesFor(0) ||
      superblock->log_pages > superblock->blocks / 2) {
    return Status::Corruption("the superblock has an impossible layout");
  }
  return Status::OK();
}

Status Superblock::Read(Medium& medium, Superblock* superblock,
                        std::string* owner) {
  if (medium.blocks() == 0) return Status::NotFound("not a KVRAID device");
  Status status = ReadCopy(medium, 0, superblock, owner);
  if (!status.ok() && !status.IsNotSupported()) {
    Status second = ReadCopy(medium, medium.blocks() - 1, superblock);
    // A first copy that could not be read may be intact, so its error stands
    // unless the second copy tells more than that it is absent or damaged.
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
  // The last copy is written first. When a device grows, the first copy is then
  // never the only one while it is overwritten.
  for (const uint64_t block : {blocks - 1, uint64_t{0}}) {
    const Buffer found(kBlockSize);
    const bool read = ReadBlock(medium, block, found).ok();
    const Buffer wanted = BlockWith(
        medium, *this, block, read ? ClaimIn(found.view(), device_id) : "");
    if (read && found.view() == wanted.view()) continue;
    KVRAID_RETURN_IF_ERROR(WriteBlock(medium, block, wanted));
    // A copy that lacks only the partition table, as format 1 wrote it, is not
    // damaged.
    if (!read || found.view() != Encode().view()) ++*written;
  }
  return Status::OK();
}

Status Superblock::CopyToEnd(Medium& medium) const {
  const uint64_t last = medium.blocks() - 1;
  if (Superblock found; last < blocks || (ReadCopy(medium, last, &found).ok() &&
                                          found.log_id() == log_id()))
    return Status::OK();
  return WriteBlock(medium, last, Encode());
}

Status Superblock::ReadClaim(Medium& medium, ClaimArea area,
                             std::string* claim) const {
  Superblock current = *this;
  const Buffer block(kBlockSize);
  claim->clear();
  if (Status status = Refresh(medium, block, &current); !status.ok())
    return status.IsNotFound() ? Status::OK() : status;
  if (area == ClaimArea::kHeartbeat)
    KVRAID_RETURN_IF_ERROR(TransferForLease(medium, Transfer::Direction::kRead,
                                            current.blocks - 1, block));
  *claim = ClaimIn(block.view(), device_id);
  return Status::OK();
}

Status Superblock::WriteClaim(Medium& medium, ClaimArea area,
                              std::string_view claim) const {
  Superblock current = *this;
  KVRAID_RETURN_IF_ERROR(Refresh(medium, Buffer(kBlockSize), &current));
  const uint64_t block = area == ClaimArea::kOwner ? 0 : current.blocks - 1;
  return TransferForLease(medium, Transfer::Direction::kWrite, block,
                          BlockWith(medium, current, block, claim));
}

Status Superblock::Erase(Medium& medium) {
  const Buffer zeros = Buffer::CopyOf(std::string(kBlockSize, '\0'));
  if (Superblock found;
      Read(medium, &found).ok() && found.blocks < medium.blocks())
    KVRAID_RETURN_IF_ERROR(WriteBlock(medium, found.blocks - 1, zeros));
  KVRAID_RETURN_IF_ERROR(WriteBlock(medium, medium.blocks() - 1, zeros));
  return WriteBlock(medium, 0, zeros);
}

}  // namespace kvraid
