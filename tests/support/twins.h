// For tests that make the same calls on a packed database and on a plain one,
// and compare what the two have told.

#ifndef KVRAID_TESTS_SUPPORT_TWINS_H_
#define KVRAID_TESTS_SUPPORT_TWINS_H_

#include <algorithm>

#include "mapping/encoding/stored_value.h"
#include "tests/support/test_array.h"

namespace kvraid::testing {

using Told = std::vector<std::string>;

inline constexpr int kKeys = 120;

inline std::string Describe(const Slice& bytes) {
  return std::to_string(bytes.size()) + "/" +
         std::to_string(std::hash<std::string_view>()(bytes.ToStringView()));
}

inline std::string Describe(const rocksdb::WideColumns& columns) {
  std::string text;
  for (const rocksdb::WideColumn& column : columns)
    text += column.name().ToString() + "=" + Describe(column.value()) + " ";
  return text;
}

template <typename Found>
std::string Describe(const Status& status, const Found& found) {
  return status.ok() ? Describe(found)
                     : "status " + std::to_string(status.code());
}

inline std::string SomeValue(Random& random) {
  return std::string(random.OneIn(6) ? kStoredValueMagic : "") +
         random.Bytes(random.Between(1, 3000));
}

// Goes to and fro, and has `describe` tell of each place.
template <typename Iterator, typename Function>
void Wander(Random& random, Iterator& entries, Told* told, Function describe) {
  for (int step = 0; step < 600; ++step) {
    const std::string key = KeyOf(random.Below(kKeys));
    const uint64_t way = entries.Valid() ? random.Below(40) : random.Below(4);
    way == 0   ? entries.SeekToFirst()
    : way == 1 ? entries.SeekToLast()
    : way == 2 ? entries.Seek(key)
    : way == 3 ? entries.SeekForPrev(key)
    : way < 26 ? entries.Next()
               : entries.Prev();
    told->push_back(entries.Valid()
                        ? entries.key().ToString() + " " + describe()
                        : entries.status().ToString());
  }
}

inline void ExpectSame(const Told& packed, const Told& plain) {
  const auto has_value = [](const std::string& line) {
    return line.find('/') != std::string::npos;
  };
  ASSERT_GT(std::ranges::count_if(plain, has_value), kKeys / 4);
  for (size_t i = 0; i < std::min(packed.size(), plain.size()); ++i)
    ASSERT_EQ(packed[i], plain[i]) << "answer " << i;
  ASSERT_EQ(packed.size(), plain.size());
}

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SUPPORT_TWINS_H_
