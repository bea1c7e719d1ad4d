#include "kvraid/erasure/erasure_code.h"

#include <isa-l/erasure_code.h>

#include <algorithm>
#include <string>

namespace kvraid {
namespace {

constexpr size_t kTableBytesPerCoefficient = 32;

uint8_t* AsBytes(char* bytes) { return reinterpret_cast<uint8_t*>(bytes); }

}  // namespace

Status Geometry::Validate(size_t devices) const {
  const std::string name = std::to_string(data) + "+" + std::to_string(parity);
  if (data < 1 || data > kMaxData || parity < 0 || parity > kMaxParity) {
    return Status::InvalidArgument("impossible geometry " + name +
                                   ": data must be 1 to 16, and parity 0 to 4");
  }
  if (devices < static_cast<size_t>(width())) {
    return Status::InvalidArgument("too few devices: " + name +
                                   " needs at least " +
                                   std::to_string(width()) + ", and " +
                                   std::to_string(devices) + " were given");
  }
  return Status::OK();
}

ErasureCode::ErasureCode(Geometry geometry)
    : geometry_(geometry),
      matrix_(static_cast<size_t>(geometry.width()) * geometry.data, 1),
      parity_tables_(kTableBytesPerCoefficient * geometry.data *
                     geometry.parity) {
  const int data = geometry.data;
  // With one data shard the matrix stays all ones, which makes plain copies.
  if (data > 1) gf_gen_cauchy1_matrix(matrix_.data(), geometry.width(), data);
  ec_init_tables(data, geometry.parity, matrix_.data() + ptrdiff_t{data} * data,
                 parity_tables_.data());
}

void ErasureCode::Encode(std::span<char* const> shards, size_t size) const {
  if (geometry_.parity == 0 || size == 0) return;
  uint8_t* pointers[Geometry::kMaxData + Geometry::kMaxParity];
  std::ranges::transform(shards, pointers, AsBytes);
  ec_encode_data(static_cast<int>(size), geometry_.data, geometry_.parity,
                 const_cast<uint8_t*>(parity_tables_.data()), pointers,
                 pointers + geometry_.data);
}

Status ErasureCode::Decode(std::span<const Shard> known,
                           std::span<const Shard> wanted, size_t size) const {
  const size_t data = geometry_.data;
  if (known.size() < data) {
    return Status::Corruption("too few chunks are left to reconstruct from");
  }
  if (wanted.empty() || size == 0) return Status::OK();

  std::vector<uint8_t> known_rows(data * data);
  std::vector<uint8_t*> sources(data);
  for (size_t i = 0; i < data; ++i) {
    std::copy_n(&matrix_[known[i].position * data], data,
                &known_rows[i * data]);
    sources[i] = AsBytes(known[i].bytes);
  }
  std::vector<uint8_t> inverse(data * data);
  if (gf_invert_matrix(known_rows.data(), inverse.data(), geometry_.data) !=
      0) {
    return Status::Corruption("the chunks left do not determine the others");
  }

  // A wanted shard is its row of the matrix, times the inverse, times `known`.
  std::vector<uint8_t> rows(wanted.size() * data);
  std::vector<uint8_t*> targets(wanted.size());
  for (size_t w = 0; w < wanted.size(); ++w) {
    targets[w] = AsBytes(wanted[w].bytes);
    for (size_t column = 0; column < data; ++column) {
      for (size_t i = 0; i < data; ++i) {
        rows[w * data + column] ^= gf_mul(
            matrix_[wanted[w].position * data + i], inverse[i * data + column]);
      }
    }
  }
  std::vector<uint8_t> tables(kTableBytesPerCoefficient * rows.size());
  const int count = static_cast<int>(wanted.size());
  ec_init_tables(geometry_.data, count, rows.data(), tables.data());
  ec_encode_data(static_cast<int>(size), geometry_.data, count, tables.data(),
                 sources.data(), targets.data());
  return Status::OK();
}

}  // namespace kvraid
