#include "kvraid/settings/options.h"

#include "kvraid/settings/text.h"
#include "tests/support/testing.h"

namespace kvraid::testing {
namespace {

TEST(Sizes, ReadAsPeopleTypeThem) {
  for (const char* text : {"4G", "4GiB", "4g", "4096 MB", " 4 gb ",
                           "4294967296", "4194304k", "0.00390625T"}) {
    uint64_t bytes = 0;
    EXPECT_OK(ParseSize(text, &bytes));
    EXPECT_EQ(bytes, uint64_t{4} << 30) << text;
  }
  for (const char* text : {"", "G", "-4G", "4X", "4GG", "4,096", "4.096", "inf",
                           "nanG", "99999999P", "1e3"}) {
    uint64_t bytes = 0;
    EXPECT_TRUE(FailsWith(ParseSize(text, &bytes), "is not a size")) << text;
  }
}

TEST(Options, EveryDefaultParses) {
  ArrayOptions options;
  for (const OptionInfo& option : OptionTable()) {
    EXPECT_OK(options.Set(option.name, option.default_value));
  }
}

TEST(Options, RefusalsNameTheCauseAndChangeNothing) {
  ArrayOptions options;
  EXPECT_TRUE(FailsWith(options.Set("pak", "2"), "unknown option 'pak'"));
  EXPECT_TRUE(FailsWith(options.Set("gc_threshold", "101"), "gc_threshold"));
  EXPECT_TRUE(FailsWith(options.Set("size_classes", "2K,1K"), "must rise"));
  EXPECT_TRUE(FailsWith(options.SetAll("\n\npack 2"), "line 3"));
  EXPECT_EQ(options.size_classes, ArrayOptions().size_classes);
  EXPECT_EQ(*options.gc_threshold, *ArrayOptions().gc_threshold);
}

TEST(Options, AFileReadsTheSameHoweverItWasSaved) {
  const std::string plain = "pack=2\nsize_classes=1K,2K\nio_timeout=3s\n";
  std::string utf16 = "\xff\xfe";
  for (const char letter : plain) utf16 += {letter, '\0'};
  const TempDirectory directory;
  for (const std::string& bytes : std::vector<std::string>{
           plain, utf16,
           "\xef\xbb\xbfpack=2\r\nsize_classes=1K,2K\r\nio_timeout=3000",
           "pack=2\rsize_classes=1K,2K\rio_timeout=3000 ms\r",
           ("# mine\n\n  Pack = 2  # two\n\tsize_classes = \"1k, 2 KiB\"\n"
            "; more\nio_timeout\xc2\xa0= 3 s\n")}) {
    WriteFile(directory / "options", bytes);
    std::string text;
    ArrayOptions options;
    ASSERT_OK(ReadTextFile(directory / "options", &text));
    ASSERT_OK(options.SetAll(text));
    EXPECT_EQ(options.pack, 2U);
    EXPECT_EQ(options.size_classes, (std::vector<uint64_t>{1024, 2048}));
    EXPECT_EQ((*options.io_timeout).count(), 3000);
  }
}

}  // namespace
}  // namespace kvraid::testing
