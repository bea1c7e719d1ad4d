#include "mapping/compression/block_gain.h"

#include <algorithm>
#include <numeric>

namespace kvraid {

std::vector<std::string> NeighboursAmong(std::vector<SampledPut> puts) {
  std::vector<size_t> order(puts.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](size_t index) -> const std::string& {
    return puts[index].key;
  });
  // With keys in random order, about half of the adjacent pairs were written in
  // ascending order.
  size_t in_order = 0;
  for (size_t i = 1; i < order.size(); ++i)
    in_order += order[i - 1] < order[i] ? 1 : 0;
  std::vector<std::string> values;
  if (in_order > order.size() / 3 && in_order < order.size() * 2 / 3)
    return values;
  values.reserve(order.size());
  for (const size_t index : order)
    values.push_back(std::move(puts[index].value));
  return values;
}

uint64_t CompressedSize(const Compressor& compressor,
                        std::span<const std::string> values) {
  uint64_t size = 0;
  for (const std::string& value : values) {
    const Buffer bytes = compressor.Compress(value);
    size += bytes.empty() ? value.size() : bytes.size();
  }
  return size;
}

uint64_t CompressedSizeInBlocks(const Compressor& compressor,
                                std::span<const std::string> values,
                                size_t block_size) {
  std::vector<std::string> blocks;
  for (const std::string& value : values) {
    if (blocks.empty() ||
        blocks.back().size() >= block_size / 10 * kTenthsInFullBlock)
      blocks.emplace_back();
    blocks.back() += value;
  }
  return CompressedSize(compressor, blocks);
}

}  // namespace kvraid
