#include "tests/fuzz/parsers.h"

#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

void Damage(std::string* bytes, Random& random) {
  const size_t at = random.Below(bytes->size() + 1);
  switch (random.Below(5)) {
    case 0:
      bytes->erase(at, random.Between(1, 12));
      break;
    case 1:  // A huge varint.
      bytes->insert(at, random.Between(1, 9), '\xff');
      break;
    case 2:
      bytes->insert(at, bytes->substr(random.Below(bytes->size() + 1), 9));
      break;
    case 3:
      bytes->replace(at, 1, 1, static_cast<char>(random.Below(5)));
      break;
    default:
      bytes->replace(at, 1, random.Bytes(1));
  }
}

TEST(Parsers, RefuseDamageOrYieldSomethingSound) {
  Random random(TestSeed());
  for (const Parser& parser : Parsers()) {
    SCOPED_TRACE(parser.name);
    const std::string sample = parser.sample();
    ASSERT_EQ(parser.parse(sample), Verdict::kAccepted);
    int refusals = 0;
    int accepted_changes = 0;
    for (int trial = 0; trial < 20'000; ++trial) {
      std::string bytes = sample;
      for (uint64_t i = random.Between(1, 4); i > 0; --i) {
        Damage(&bytes, random);
      }
      const Verdict verdict = parser.parse(bytes);
      ASSERT_NE(verdict, Verdict::kUnsound) << "trial " << trial;
      refusals += verdict == Verdict::kRefused ? 1 : 0;
      // The first bytes are a checksum or a magic number.
      accepted_changes += verdict == Verdict::kAccepted &&
                                  bytes.size() == sample.size() &&
                                  bytes.substr(4) != sample.substr(4)
                              ? 1
                              : 0;
    }
    EXPECT_GT(refusals, 0);
    EXPECT_GT(accepted_changes, 200) << "damage seldom gets past the checksum";
  }
}

}  // namespace
}  // namespace kvraid::testing
