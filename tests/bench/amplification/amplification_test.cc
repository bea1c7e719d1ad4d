// The papers' tables, within 10%. docs/stateless.md has them in full.

#include "bench/amplification/amplification.h"

#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

using bench::Amplification;
using bench::SchemeOptions;

Amplification Measure(const SchemeOptions& options, uint32_t value_size = 1024,
                      uint64_t records = 2000, uint64_t updates = 50) {
  Amplification result;
  EXPECT_OK(MeasureAmplification(options, {16, value_size, records, updates},
                                 &result));
  return result;
}

::testing::AssertionResult Reproduces(double measured, double published) {
  return ::testing::AssertionResult(measured >= 0.9 * published &&
                                    measured <= 1.1 * published)
         << measured << " was measured, and " << published << " published";
}

TEST(Amplification, ObjectsAsPublished) {
  const struct {
    SchemeOptions options;
    double objects;
  } cells[] = {
      // KVRAID, table 1.
      {{"replication", {4, 2}}, 3},
      {{"replication", {8, 3}}, 4},
      {{"kvmd-packing", {4, 2}}, 4.5},
      {{"kvmd-packing", {8, 3}}, 5.38},
      {{"stripefinder", {4, 2}}, 1.8},
      {{"stripefinder", {8, 3}}, 1.78},
      // StripeFinder, tables 1 and 5.
      {{"kvmd-packing", {4, 1}}, 3.25},
      {{.name = "kvmd-packing", .geometry = {4, 1}, .metadata_clones = 1},
       2.25},
      {{.name = "kvmd-packing", .geometry = {8, 2}, .metadata_clones = 2},
       3.25},
      {{.name = "stripefinder", .geometry = {4, 1}, .finder_entries = 8}, 1.8},
      {{.name = "stripefinder", .geometry = {4, 2}, .finder_entries = 8}, 2.1},
      {{.name = "stripefinder", .geometry = {8, 2}, .finder_entries = 32}, 1.5},
  };
  for (const auto& [options, objects] : cells) {
    EXPECT_TRUE(Reproduces(Measure(options).objects_per_record, objects))
        << options.name << " " << options.geometry.data;
  }
}

TEST(Amplification, BytesAsInStripeFindersTable4) {
  const struct {
    Geometry geometry;
    uint32_t object_size;
    double kvmd, stripe_finder;
  } cells[] = {{{4, 1}, 64, 4.3, 2.9},  {{4, 2}, 64, 6.8, 4.2},
               {{8, 2}, 64, 9.5, 3.7},  {{4, 2}, 256, 2.8, 2.2},
               {{8, 2}, 512, 2.3, 1.6}, {{4, 1}, 2048, 1.3, 1.3}};
  for (const auto& cell : cells) {
    const auto bytes = [&](const SchemeOptions& options) {
      return Measure(options, cell.object_size - 16).bytes_per_byte;
    };
    EXPECT_TRUE(Reproduces(bytes({"kvmd-packing", cell.geometry}), cell.kvmd));
    EXPECT_TRUE(Reproduces(bytes({.name = "stripefinder",
                                  .geometry = cell.geometry,
                                  .finder_entries = 1}),
                           cell.stripe_finder));
  }
}

TEST(Amplification, UpdatesAsInKvraidsTable2) {
  const struct {
    Geometry geometry;
    double replication, in_place;
  } rows[] = {{{4, 2}, 3, 5}, {{8, 3}, 4, 7}};
  for (const auto& row : rows) {
    EXPECT_EQ(Measure({"replication", row.geometry}).ios_per_update,
              row.replication);
    // The table leaves out the read of the old value.
    SchemeOptions options{"small-write", row.geometry};
    EXPECT_EQ(Measure(options).ios_per_update, row.in_place + 1);
    options.old_value_known = true;
    EXPECT_EQ(Measure(options).ios_per_update, row.in_place);
  }
}

TEST(Amplification, KvraidPacksAsInItsTables) {
  const struct {
    Geometry geometry;
    int pack;
    double published;
  } cells[] = {{{4, 2}, 1, 1.5},
               {{4, 2}, 2, 0.75},
               {{8, 3}, 1, 1.38},
               {{8, 3}, 2, 0.69}};
  for (const auto& [geometry, pack, published] : cells) {
    const Amplification result =
        Measure({"kvraid", geometry, pack}, 1024, 4000, 4000);
    EXPECT_TRUE(Reproduces(result.objects_per_record, published));
    EXPECT_TRUE(Reproduces(result.ios_per_update, published));
  }
}

TEST(Amplification, KvraidByDefaultCostsFarLess) {
  EXPECT_LE(Measure({"kvraid"}, 1024, 4000).objects_per_record, 0.1);
  for (const uint32_t size : {64, 128, 256}) {
    const Amplification result =
        Measure({"kvraid"}, size - 16, (8 << 20) / size);
    EXPECT_LE(result.bytes_per_byte, 1.9) << size;
    EXPECT_GE(result.bytes_per_byte, 1.5) << size;
  }
}

TEST(Amplification, TakesAKvmdConfiguration) {
  const TempDirectory directory;
  const SchemeOptions options{.name = "kvmd",
                              .config_file = directory / "conf"};
  WriteFile(options.config_file, "data = 3\nreplication_up_to = 100\n");
  EXPECT_NEAR(Measure(options, 100).objects_per_record, 3, 0.01);
  EXPECT_NEAR(Measure(options, 101).objects_per_record, 5, 0.01);
}

TEST(Amplification, NamesWhatItCannotMeasure) {
  const auto attempt = [](const SchemeOptions& options,
                          const bench::Workload& workload = {}) {
    Amplification result;
    return MeasureAmplification(options, workload, &result);
  };
  EXPECT_TRUE(FailsWith(attempt({"raid"}), "no scheme is called raid"));
  EXPECT_TRUE(FailsWith(attempt({"kvmd"}), "needs --config"));
  EXPECT_TRUE(FailsWith(attempt({"splitting", {0, 2}}), "impossible geometry"));
  EXPECT_TRUE(FailsWith(attempt({.name = "splitting", .pack = 2}),
                        "--pack does not apply"));
  EXPECT_TRUE(FailsWith(attempt({"splitting"}, {300}), "a key of 300 bytes"));
  EXPECT_TRUE(FailsWith(attempt({"splitting"}, {1, 10, 257}), "1 to 256"));
}

}  // namespace
}  // namespace kvraid::testing
