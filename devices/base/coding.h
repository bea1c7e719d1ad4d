// Encodes and decodes integers and strings as they are stored. Fixed-width
// integers are little-endian, varints are LEB128, and a string is a varint
// length followed by its bytes.

#ifndef KVRAID_DEVICES_BASE_CODING_H_
#define KVRAID_DEVICES_BASE_CODING_H_

#include <bit>
#include <concepts>
#include <cstdint>
#include <cstring>
#include <limits>
#include <string>
#include <string_view>

namespace kvraid {

static_assert(std::endian::native == std::endian::little);

inline constexpr size_t kMaxVarintSize = 10;

constexpr uint64_t DivideUp(uint64_t value, uint64_t unit) {
  return (value + unit - 1) / unit;
}

template <std::unsigned_integral T>
void StoreFixed(char* out, T value) {
  std::memcpy(out, &value, sizeof value);
}

template <std::unsigned_integral T>
T LoadFixed(const char* in) {
  T value;
  std::memcpy(&value, in, sizeof value);
  return value;
}

constexpr size_t VarintSize(uint64_t value) {
  return DivideUp(std::bit_width(value | 1), 7);
}

// Returns the end of what it wrote.
inline char* StoreVarint(char* out, uint64_t value) {
  for (; value >= 0x80; value >>= 7) *out++ = static_cast<char>(value | 0x80);
  *out++ = static_cast<char>(value);
  return out;
}

template <std::unsigned_integral T>
void PutFixed(std::string* out, T value) {
  out->append(reinterpret_cast<const char*>(&value), sizeof value);
}

inline void PutVarint(std::string* out, uint64_t value) {
  char bytes[kMaxVarintSize];
  out->append(bytes, StoreVarint(bytes, value) - bytes);
}

inline void PutString(std::string* out, std::string_view bytes) {
  PutVarint(out, bytes.size());
  out->append(bytes);
}

// Reads untrusted bytes. After a read fails, every read yields zero or nothing
// and ok() is false, so a parser checks once, before it acts.
class Decoder {
 public:
  explicit Decoder(std::string_view input) : rest_(input) {}

  bool ok() const { return ok_; }
  bool empty() const { return rest_.empty(); }
  std::string_view rest() const { return rest_; }

  void Fail() {
    ok_ = false;
    rest_ = {};
  }

  std::string_view Bytes(uint64_t size) {
    if (size > rest_.size()) {
      Fail();
      return {};
    }
    const std::string_view bytes = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return bytes;
  }

  template <std::unsigned_integral T>
  T Fixed() {
    const std::string_view bytes = Bytes(sizeof(T));
    return ok_ ? LoadFixed<T>(bytes.data()) : 0;
  }

  template <std::unsigned_integral T = uint64_t>
  T Varint() {
    uint64_t value = 0;
    for (int shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      value |= uint64_t{byte & 0x7fU} << shift;
      if (byte >= 0x80) continue;
      if (value > std::numeric_limits<T>::max()) break;
      return static_cast<T>(value);
    }
    Fail();
    return 0;
  }

  std::string_view String() { return Bytes(Varint()); }

  // Reads the number of items that follow, each of which takes a byte or more.
  // A damaged count fails here instead of sizing an allocation.
  size_t Count() {
    const uint64_t count = Varint();
    if (count <= rest_.size()) return count;
    Fail();
    return 0;
  }

 private:
  std::string_view rest_;
  bool ok_ = true;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_CODING_H_
