// Property files and the command line.

#include "bench/ycsb/arguments.h"
#include "tests/support/testing.h"

namespace kvraid::ycsb {
namespace {

using testing::Contains;
using testing::FailsWith;

class YcsbProperties : public ::testing::Test {
 protected:
  // The file comes last, after `words`.
  Status Read(std::string_view file, std::vector<std::string> words = {}) {
    testing::WriteFile(directory_ / "workload", file);
    words.insert(words.end(), {"run", "kvraid", "-P", directory_ / "workload"});
    arguments_ = {};
    KVRAID_RETURN_IF_ERROR(ParseArguments(words, &arguments_));
    return Workload::From(arguments_.properties, &workload_);
  }

  testing::TempDirectory directory_;
  Arguments arguments_;
  Workload workload_;
};

TEST_F(YcsbProperties, ReadTheSameHoweverTheyWereSaved) {
  const std::string windows =
      "recordcount=12\r\nrequestdistribution=latest\r\n";
  std::string utf16 = "\xff\xfe";
  for (const char letter : windows) utf16 += {letter, '\0'};
  for (const std::string& file : std::vector<std::string>{
           windows, utf16, "\xef\xbb\xbf" + windows,
           "# a\\\n  recordcount = 12 \t\n\nrequestdistribution=latest",
           "! b\nrecordcount=12\nrequestdistribution=Latest # c",
           "recordcount: 12\rrequestdistribution latest\r",
           "recordcount=1\nrecordcount=\\\n  12\nrequestdistribution=latest"}) {
    SCOPED_TRACE(file);
    ASSERT_OK(Read(file));
    EXPECT_EQ(workload_.records, 12);
    EXPECT_EQ(workload_.requests.shape, Requests::Shape::kLatest);
    EXPECT_TRUE(arguments_.properties.Unused().empty());
  }
}

TEST_F(YcsbProperties, FlagsOverrideFiles) {
  ASSERT_OK(Read("recordcount=1\nthreadcount=2\nrocksdb.dir=a b=c",
                 {"-p", "recordcount=7", "-threads", "9"}));
  EXPECT_EQ(workload_.records, 7);
  EXPECT_EQ(workload_.threads, 9);
  EXPECT_EQ(arguments_.target.directory, "a b=c");
}

TEST_F(YcsbProperties, WhatIsNotUnderstoodIsNamed) {
  ASSERT_OK(Read("recordcount=1\nreadproportoin=1"));
  const std::vector<std::string> unused = arguments_.properties.Unused();
  ASSERT_EQ(unused.size(), 1);
  EXPECT_TRUE(Contains(unused[0], "readproportoin"));
  EXPECT_TRUE(Contains(unused[0], "line 2"));
}

TEST_F(YcsbProperties, WrongValuesAreRefusedByName) {
  for (const std::string line :
       {"recordcount=1,000", "recordcount=-1", "readproportion=0,5",
        "readproportion=nan", "requestdistribution=exponential", "sync=yes",
        "threadcount=0", "hotspotopnfraction=2", "insertstart=5",
        "fieldlength=", "minscanlength=1001", "workload=TimeSeriesWorkload",
        "recordcount"}) {
    EXPECT_TRUE(FailsWith(Read(line), line.substr(0, line.find('='))));
  }
  EXPECT_TRUE(FailsWith(Read("readproportion=0\nupdateproportion=0"), "is 0"));
  EXPECT_TRUE(FailsWith(Read("# nothing"), "no properties"));
}

TEST_F(YcsbProperties, WrongArgumentsAreRefused) {
  EXPECT_TRUE(FailsWith(Read("a=b", {"-p", "a"}), "NAME=VALUE"));
  EXPECT_TRUE(FailsWith(Read("a=b", {"-thread", "2"}), "-thread"));
  EXPECT_TRUE(FailsWith(Read("a=b", {"run"}), "phases"));
  EXPECT_TRUE(FailsWith(Read("a=b", {"rocksdb"}), "two targets"));
}

}  // namespace
}  // namespace kvraid::ycsb
