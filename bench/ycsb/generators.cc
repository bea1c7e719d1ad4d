#include "bench/ycsb/generators.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace kvraid::ycsb {
namespace {

constexpr double kTheta = 0.99;
// YCSB draws from this many ranks, and hashes them onto the records.
constexpr uint64_t kScrambledRanks = 10'000'000'000;

}  // namespace

uint64_t Scramble(uint64_t number) {
  uint64_t hash = 0xcbf29ce484222325;
  for (int i = 0; i < 8; ++i, number >>= 8) {
    hash = (hash ^ (number & 0xff)) * 0x100000001b3;
  }
  return hash >> 63 == 0 ? hash : -hash;
}

double Zeta(uint64_t items) {
  constexpr uint64_t kSummed = 256;
  static const auto sums = [] {
    std::array<double, kSummed + 1> partial{};
    for (uint64_t i = 1; i <= kSummed; ++i) {
      partial[i] = partial[i - 1] + std::pow(i, -kTheta);
    }
    return partial;
  }();
  if (items <= kSummed) return sums[items];
  // The remaining terms are approximated by the Euler-Maclaurin formula.
  const auto up_to = [](double n) {
    return std::pow(n, -kTheta) * (n / (1 - kTheta) + 0.5 - kTheta / (12 * n));
  };
  return sums[kSummed] + up_to(items) - up_to(kSummed);
}

Zipfian::Zipfian(uint64_t items)
    : items_(items),
      zeta_(Zeta(items)),
      eta_(items <= 2 ? 0
                      : (1 - std::pow(2.0 / items, 1 - kTheta)) /
                            (1 - Zeta(2) / zeta_)) {}

uint64_t Zipfian::Next(Random& random) const {
  const double u = random.Fraction();
  if (u * zeta_ < 1) return 0;
  if (u * zeta_ < Zeta(2)) return 1;
  const double share = std::pow(eta_ * u - eta_ + 1, 1 / (1 - kTheta));
  return std::min(items_ - 1, static_cast<uint64_t>(items_ * share));
}

LengthChooser::LengthChooser(const Lengths& lengths)
    : lengths_(lengths), zipfian_(lengths.most - lengths.least + 1) {}

uint64_t LengthChooser::Next(Random& random) const {
  if (lengths_.shape == Lengths::Shape::kConstant) return lengths_.most;
  return lengths_.least + (lengths_.shape == Lengths::Shape::kZipfian
                               ? zipfian_.Next(random)
                               : random.Below(zipfian_.items()));
}

RecordChooser::RecordChooser(const Requests& requests)
    : requests_(requests), zipfian_(kScrambledRanks) {}

uint64_t RecordChooser::Next(Random& random, uint64_t end) {
  const uint64_t first = requests_.first;
  const uint64_t count = requests_.count;
  switch (requests_.shape) {
    case Requests::Shape::kUniform:
      break;
    case Requests::Shape::kZipfian:
      while (true) {
        const uint64_t record =
            first + Scramble(zipfian_.Next(random)) %
                        (count + requests_.expected_inserts + 1);
        if (record < end) return record;
      }
    case Requests::Shape::kLatest:
      if (zipfian_.items() != end - first) zipfian_ = Zipfian(end - first);
      return end - 1 - zipfian_.Next(random);
    case Requests::Shape::kHotspot: {
      const auto hot = static_cast<uint64_t>(count * requests_.hot_data);
      if (hot == 0 || hot == count) break;
      return random.Fraction() < requests_.hot_operations
                 ? first + random.Below(hot)
                 : first + hot + random.Below(count - hot);
    }
  }
  return first + random.Below(count);
}

}  // namespace kvraid::ycsb
