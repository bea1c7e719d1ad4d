#include "kvraid/stateless/object.h"

#include <algorithm>

#include "devices/base/coding.h"
#include "devices/base/crc32c.h"
#include "devices/base/mix.h"

namespace kvraid::stateless {
namespace {

constexpr uint8_t kFormatVersion = 1;
constexpr int kKindBits = 3;

uint32_t Checksum(uint64_t set_id, const Address& address,
                  std::string_view bytes) {
  const uint32_t place = Crc32cOfNumbers(
      {set_id, static_cast<uint64_t>(address.device), address.key.size()});
  return Crc32c(bytes, Crc32c(address.key, place));
}

}  // namespace

std::string ObjectKey(Kind kind, const SegmentKey& key) {
  std::string object_key = key.name;
  PutFixed<uint16_t>(&object_key,
                     key.number << kKindBits | static_cast<uint32_t>(kind));
  return object_key;
}

bool ParseObjectKey(std::string_view object_key, Kind* kind, SegmentKey* key) {
  if (object_key.size() <= kKeySuffixSize) return false;
  const size_t size = object_key.size() - kKeySuffixSize;
  const uint32_t suffix = LoadFixed<uint16_t>(object_key.data() + size);
  *kind = static_cast<Kind>(suffix % (1 << kKindBits));
  *key = {std::string(object_key.substr(0, size)), suffix >> kKindBits};
  return *kind <= Kind::kLabel;
}

std::string NameDevices(const std::set<int>& devices) {
  std::string text = devices.size() == 1 ? "device" : "devices";
  const char* separator = " ";
  for (const int device : devices) {
    text.append(separator).append(std::to_string(device));
    separator = ", ";
  }
  return text;
}

std::string NameKey(std::string_view key) {
  const bool printable = std::ranges::all_of(
      key, [](char byte) { return byte >= ' ' && byte <= '~'; });
  return printable ? "key '" + std::string(key) + "'"
                   : "key 0x" + Slice(key).ToString(/*hex=*/true);
}

// FNV-1a, then SplitMix64's finaliser to spread it over every bit.
uint64_t StableHash(std::string_view bytes, uint64_t salt) {
  uint64_t hash = 0xcbf29ce484222325;
  for (const char byte : bytes) {
    hash = (hash ^ static_cast<uint8_t>(byte)) * 0x100000001b3;
  }
  return Mix(hash + salt * 0x9e3779b97f4a7c15);
}

int HomeOf(const SegmentKey& key, int devices, int offset) {
  return static_cast<int>(
      (StableHash(key.name) % devices + key.number + offset) % devices);
}

Buffer Seal(uint64_t set_id, const Address& address, std::string_view payload) {
  Buffer value(payload.size() + kFrameSize);
  StoreFixed(value.data(), kFormatVersion);
  char* const end = std::ranges::copy(payload, value.data() + 1).out;
  StoreFixed(end, Checksum(set_id, address, {value.data(), end}));
  return value;
}

Fetched Unseal(uint64_t set_id, const Address& address,
               std::string_view value) {
  const std::string_view covered =
      value.substr(0, value.size() - sizeof(uint32_t));
  if (value.size() < kFrameSize ||
      LoadFixed<uint32_t>(covered.data() + covered.size()) !=
          Checksum(set_id, address, covered)) {
    return {Status::Corruption("an object fails its checksum")};
  }
  if (const auto version = LoadFixed<uint8_t>(value.data());
      version > kFormatVersion) {
    return {NewerFormat("a KVMD object", version, kFormatVersion)};
  }
  return {Status::OK(), std::string(covered.substr(1))};
}

}  // namespace kvraid::stateless
