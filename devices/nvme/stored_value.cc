#include "devices/nvme/stored_value.h"

#include <algorithm>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"

namespace kvraid::nvme {
namespace {

constexpr uint32_t kVersion = 1;
constexpr uint32_t kSizeBits = 24;
constexpr uint32_t kMaxSize = (1 << kSizeBits) - 1;
constexpr uint32_t kWord = sizeof(uint32_t);

uint32_t HeaderChecksum(std::string_view key, const char* header) {
  return Crc32c({header, kWord}, Crc32c(key));
}

}  // namespace

uint32_t StoredSize(uint32_t size) {
  return kValueHeaderSize + DivideUp(size, kWord) * kWord;
}

uint32_t LargestValueIn(uint32_t room) {
  return std::min(kMaxSize, room - kValueHeaderSize) / kWord * kWord;
}

Buffer EncodeValue(std::string_view key, std::string_view value) {
  Buffer stored(StoredSize(value.size()));
  char* out = stored.data();
  StoreFixed<uint32_t>(out, kVersion << kSizeBits | value.size());
  StoreFixed(out + kWord, HeaderChecksum(key, out));
  char* padding = std::ranges::copy(value, out + kValueHeaderSize).out;
  std::fill(padding, out + stored.size(), '\0');
  return stored;
}

Status DecodeValueSize(std::string_view key, std::string_view stored,
                       uint32_t* size) {
  const auto word = LoadFixed<uint32_t>(stored.data());
  const uint32_t version = word >> kSizeBits;
  if (version == 0 || LoadFixed<uint32_t>(stored.data() + kWord) !=
                          HeaderChecksum(key, stored.data())) {
    return Status::Corruption("a value is damaged, or is not KVRAID's");
  }
  if (version > kVersion) return NewerFormat("a value", version, kVersion);
  *size = word & kMaxSize;
  return Status::OK();
}

}  // namespace kvraid::nvme
