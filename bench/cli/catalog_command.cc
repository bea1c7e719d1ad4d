// `kvraid-bench catalog` measures what grows with an array: the time to open
// it, memory, and how long a put waits for work on the whole catalog.

#include <rocksdb/utilities/checkpoint.h>
#include <sys/wait.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <csignal>
#include <filesystem>
#include <future>
#include <iostream>

#include "bench/catalog/synthetic_array.h"
#include "bench/cli/commands.h"
#include "bench/cli/size_option.h"
#include "bench/ycsb/usage.h"
#include "kvraid/kvraid.h"
#include "kvraid/settings/text.h"
#include "mapping/directory/database_directory.h"
#include "plugin/env/process.h"

namespace kvraid::bench {
namespace {

using Seconds = std::chrono::duration<double>;

constexpr int kPutsPerSecond = 5000;
constexpr size_t kValueSize = 2000;

volatile std::sig_atomic_t interrupted = 0;

// The measurements that one process makes on the array. The database is never
// closed, so the process ends as in a crash.
class Run {
 public:
  explicit Run(const SyntheticArray& array) : array_(array) {}

  Status AfterClose(Seconds rest) {
    KVRAID_RETURN_IF_ERROR(Open("open, and a put", array_.database()));
    KVRAID_RETURN_IF_ERROR(WhilePutting("nothing else", [&] {
      std::this_thread::sleep_for(rest);
      return Status::OK();
    }));
    KVRAID_RETURN_IF_ERROR(WhilePutting("checkpoint of the catalog", [&] {
      return mount_->array().committer().Checkpoint();
    }));
    KVRAID_RETURN_IF_ERROR(WhilePutting("report for status", [&] {
      const ArrayReport report = mount_->array().Report();
      return report.state == ArrayReport::State::kHealthy
                 ? Status::OK()
                 : Status::Aborted("the array is not healthy");
    }));
    KVRAID_RETURN_IF_ERROR(WhilePutting("scan, and release of a tenth",
                                        [&] { return ReleaseATenth(); }));
    return WhilePutting("checkpoint of the database", [&] {
      rocksdb::Checkpoint* made = nullptr;
      KVRAID_RETURN_IF_ERROR(rocksdb::Checkpoint::Create(db_, &made));
      return std::unique_ptr<rocksdb::Checkpoint>(made)->CreateCheckpoint(
          Copy());
    });
  }

  Status AfterCrash() {
    KVRAID_RETURN_IF_ERROR(
        Open("open after a crash, and a put", array_.database()));
    return WhilePutting("removal of that checkpoint",
                        [&] { return rocksdb::DestroyDB(Copy(), {}); });
  }

 private:
  std::string Copy() const { return array_.path() + "/copy"; }

  Status Open(const char* name, const std::string& database) {
    const Deadline start = Clock::now();
    KVRAID_RETURN_IF_ERROR(Mounts().Open(array_.path(), {}, &mount_));
    KVRAID_RETURN_IF_ERROR(kvraid::Open({}, database, &db_));
    KVRAID_RETURN_IF_ERROR(Put());
    return Print(name, Clock::now() - start, std::nullopt);
  }

  Status Put() { return db_->Put({}, "put" + std::to_string(++puts_), value_); }

  // Runs `work` on another thread while this one puts, and prints how long the
  // work and the slowest put took.
  Status WhilePutting(const char* name, const std::function<Status()>& work) {
    constexpr int kBursts = 500;  // Bursts of puts in a second.
    const Deadline start = Clock::now();
    std::future<Status> done = std::async(std::launch::async, work);
    Clock::duration longest{};
    do {
      for (int i = 0; i < kPutsPerSecond / kBursts; ++i) {
        const Deadline before = Clock::now();
        KVRAID_RETURN_IF_ERROR(Put());
        longest = std::max(longest, Clock::now() - before);
      }
    } while (done.wait_for(Seconds(1.0 / kBursts)) !=
             std::future_status::ready);
    KVRAID_RETURN_IF_ERROR(done.get());
    return Print(name, Clock::now() - start, longest);
  }

  Status ReleaseATenth() {
    const uint64_t tenth = array_.groups() / 10;
    KVRAID_RETURN_IF_ERROR(db_->DeleteRange({}, db_->DefaultColumnFamily(),
                                            SyntheticArray::Key(0),
                                            SyntheticArray::Key(tenth)));
    PathInfo values;
    KVRAID_RETURN_IF_ERROR(
        mount_->volume().Stat(ChildOf("db", kValuesName), &values));
    Collector& collector = mount_->collector();
    KVRAID_RETURN_IF_ERROR(collector.CollectNow(values.store, IgnoreProgress));
    const uint64_t released = collector.counters().released_bytes;
    return released > array_.size / 11 && released < array_.size / 9
               ? Status::OK()
               : Status::Aborted("it has released " + FormatSize(released));
  }

  static Status Print(const char* name, Seconds taken,
                      std::optional<Seconds> longest_put) {
    ycsb::Usage usage;
    KVRAID_RETURN_IF_ERROR(ycsb::ReadUsage({}, "", &usage));
    std::printf("%-32s %8.2f ", name, taken.count());
    if (longest_put) {
      std::printf("%16.1f", longest_put->count() * 1000);
    } else {
      std::printf("%16s", "");
    }
    std::printf(" %18.0f\n",
                static_cast<double>(usage.peak_memory) / (1 << 20));
    std::fflush(stdout);
    return Status::OK();
  }

  const SyntheticArray& array_;
  const std::string value_ = std::string(kValueSize, 'v');
  std::shared_ptr<Mount> mount_;
  rocksdb::DB* db_ = nullptr;
  uint64_t puts_ = 0;
};

// Runs `work` in a child process, so that it has a peak of memory of its own,
// and can end without closing anything.
bool SucceedsInChild(const std::function<Status()>& work) {
  std::fflush(stdout);
  const pid_t child = interrupted != 0 ? -1 : fork();
  if (child == 0) {
    const Status status = work();
    if (!status.ok())
      std::cerr << "kvraid-bench: " << MessageOf(status) << '\n';
    _exit(status.ok() ? 0 : kExitFailure);
  }
  int status = -1;
  while (child > 0 && waitpid(child, &status, WNOHANG) == 0) {
    if (interrupted != 0) kill(child, SIGKILL);
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
  }
  return status == 0;
}

}  // namespace

int CatalogCommand(int argc, char** argv) {
  CLI::App app(
      "Makes up the catalog of a large array, and reports how long it takes to "
      "open, and how long puts wait for work on all of it.",
      "kvraid-bench catalog");
  SyntheticArray array{.size = uint64_t{1} << 40, .chunk_size = 256 << 10};
  std::string scratch = "/var/tmp";
  double rest = 5;
  app.add_option("--size", array.size, "Bytes of values [1T]")
      ->transform(SizeInBytes())
      ->check(CLI::Range(uint64_t{1} << 30, uint64_t{30} << 40));
  app.add_option("--chunk-size", array.chunk_size, "Of its groups [256K]")
      ->transform(SizeInBytes())
      ->check(CLI::Range(64 << 10, 512 << 10));
  app.add_option("--moved", array.moved_percent,
                 "Percent of groups with forwarding [0]")
      ->check(CLI::Range(0, 100));
  app.add_option("--seconds", rest, "Of puts with nothing else going on [5]")
      ->check(CLI::Range(0.0, 60.0));
  app.add_option("--scratch", scratch, "Where its sparse files go")
      ->check(CLI::ExistingDirectory)
      ->capture_default_str();
  try {
    app.parse(argc, argv);
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : kExitUsage;
  }

  for (const int number : {SIGINT, SIGTERM, SIGHUP})
    std::signal(number, [](int) { interrupted = 1; });
  array.directory = scratch + "/kvraid-catalog-XXXXXX";
  if (mkdtemp(array.directory.data()) == nullptr) {
    std::perror(("kvraid-bench: " + scratch).c_str());
    return kExitFailure;
  }
  std::cout << FormatSize(array.size) << " in " << array.groups() << " groups, "
            << array.moved_percent << "% of them moved\n";
  std::printf("%-32s %8s %16s %18s\n", "", "seconds", "longest put, ms",
              "peak memory, MiB");
  Run run(array);
  const bool succeeded =
      SucceedsInChild([&] { return array.Make(); }) &&
      SucceedsInChild([&] { return run.AfterClose(Seconds(rest)); }) &&
      SucceedsInChild([&] { return run.AfterCrash(); });
  std::error_code ignored;
  std::filesystem::remove_all(array.directory, ignored);
  return succeeded ? 0 : kExitFailure;
}

}  // namespace kvraid::bench
