#include "bench/ycsb/records.h"

#include <algorithm>
#include <charconv>
#include <cstring>

#include "bench/ycsb/generators.h"
#include "bench/ycsb/texts.h"
#include "devices/base/crc32c.h"

namespace kvraid::ycsb {
namespace {

// Small enough to stay in the processor's cache, and far larger than the blocks
// that RocksDB compresses.
constexpr size_t kNoiseSize = 256 << 10;

std::string_view Noise() {
  static const auto* const noise = [] {
    auto* bytes = new std::string(kNoiseSize, '\0');
    Random random(0);
    for (char& byte : *bytes) byte = static_cast<char>(random.Next());
    return bytes;
  }();
  return *noise;
}

// Returns the text that values are cut from. It is far more than a compression
// dictionary holds, so that values seldom share a passage.
template <TextKind kKind>
std::string_view Text() {
  static const auto* const text = new std::string(MakeText(kKind, 0, 16 << 20));
  return *text;
}

// Returns `size` bytes of the content from `position` on, or fewer where the
// content wraps around.
std::string_view ContentAt(Content content, uint64_t position, size_t size) {
  if (content == Content::kNoise)
    return Noise().substr(position % kNoiseSize, size);
  const std::string_view text =
      content == Content::kJson  ? Text<TextKind::kJson>()
      : content == Content::kLog ? Text<TextKind::kLog>()
                                 : Text<TextKind::kProse>();
  return text.substr(position % text.size(), size);
}

struct Header {
  uint32_t stamp = 0;
  uint32_t crc = 0;
};
static_assert(sizeof(Header) == kValueHeaderSize);

uint32_t CrcOf(std::string_view key, size_t size, uint32_t stamp) {
  return Crc32cOfNumbers({size, stamp}, Crc32c(key));
}

}  // namespace

void MakeKey(uint64_t record, bool ordered, uint64_t digits, std::string* key) {
  char text[20];
  const size_t length =
      std::to_chars(text, std::end(text), ordered ? record : Scramble(record))
          .ptr -
      text;
  key->assign("user");
  key->append(std::max(digits, length) - length, '0').append(text, length);
}

void MakeValue(std::string_view key, size_t size, uint32_t stamp,
               std::string* value, Content content) {
  const bool stamped = size >= sizeof(Header);
  const Header header = {stamp, CrcOf(key, size, stamped ? stamp : 0)};
  value->assign(reinterpret_cast<const char*>(&header),
                stamped ? sizeof header : 0);
  while (value->size() < size) {
    value->append(
        ContentAt(content, header.crc + value->size(), size - value->size()));
  }
}

std::optional<uint32_t> CheckValue(std::string_view key, std::string_view value,
                                   Content content) {
  if (value.empty()) return std::nullopt;
  Header header;
  size_t at = 0;
  if (value.size() >= sizeof header) {
    std::memcpy(&header, value.data(), sizeof header);
    at = sizeof header;
  }
  const uint32_t crc = CrcOf(key, value.size(), header.stamp);
  if (at > 0 && crc != header.crc) return std::nullopt;
  while (at < value.size()) {
    const std::string_view part =
        ContentAt(content, crc + at, value.size() - at);
    if (value.substr(at, part.size()) != part) return std::nullopt;
    at += part.size();
  }
  return header.stamp;
}

Versions::Versions(uint64_t records, uint32_t base)
    : stride_(records / kWatched + 1), base_(base), slots_(kWatched) {}

Versions::Write Versions::BeginWrite(uint64_t record) {
  Slot* slot = SlotOf(record);
  if (slot == nullptr) return {base_, false};
  const uint64_t before = slot->writes.fetch_add(uint64_t{1} << 32 | 1);
  return {base_ + static_cast<uint32_t>(before >> 32) + 1,
          static_cast<uint32_t>(before) == 0};
}

void Versions::EndWrite(uint64_t record, const Write& write) {
  Slot* slot = SlotOf(record);
  if (slot == nullptr) return;
  // Writes that overlap may take effect in either order, so only one that began
  // alone is sure to have replaced all before it.
  if (write.alone) slot->oldest = write.stamp - base_;
  --slot->writes;
}

uint32_t Versions::Oldest(uint64_t record) {
  const Slot* slot = SlotOf(record);
  return slot == nullptr ? 0 : slot->oldest.load();
}

bool Versions::IsCurrent(uint64_t record, uint32_t oldest, uint32_t stamp) {
  const uint32_t version = stamp - base_;
  return oldest == 0 ||
         (version >= oldest && version <= SlotOf(record)->writes >> 32);
}

Versions::Slot* Versions::SlotOf(uint64_t record) {
  const uint64_t index = record / stride_;
  return record % stride_ == 0 && index < kWatched ? &slots_[index] : nullptr;
}

}  // namespace kvraid::ycsb
