#include "plugin/cli/run.h"

#include <elf.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <sstream>

#include "kvraid/host_directory.h"
#include "kvraid/settings_text.h"
#include "plugin/cli/terminal.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;

constexpr const char* kPreloadName = "libkvraid_preload.so";
// As the shell has them.
constexpr int kExitCannotRun = 126;
constexpr int kExitNotFound = 127;

Status FindPreloadLibrary(fs::path* library) {
  std::error_code error;
  const fs::path bin = fs::read_symlink("/proc/self/exe", error).parent_path();
  // Installed, and in the build tree.
  for (const char* directory : {KVRAID_LIBDIR_FROM_BINDIR, "../lib"}) {
    *library = (bin / directory / kPreloadName).lexically_normal();
    if (fs::exists(*library, error)) return Status::OK();
  }
  return Status::PathNotFound(library->string(),
                              "is missing from this installation");
}

std::string FindProgram(const std::string& name) {
  const char* search = std::getenv("PATH");
  if (name.find('/') != std::string::npos || search == nullptr) return name;
  for (const std::string_view directory : Split(search, ':')) {
    std::string path = fs::path(directory.empty() ? "." : directory) / name;
    std::error_code ignored;
    if (access(path.c_str(), X_OK) == 0 && !fs::is_directory(path, ignored))
      return path;
  }
  return name;
}

bool HasInterpreter(std::string_view image) {
  Elf64_Ehdr file{};
  image.copy(reinterpret_cast<char*>(&file), sizeof file);
  for (size_t i = 0; i < file.e_phnum; ++i) {
    Elf64_Phdr segment{};
    const size_t offset =
        std::min<size_t>(image.size(), file.e_phoff + i * file.e_phentsize);
    image.copy(reinterpret_cast<char*>(&segment), sizeof segment, offset);
    if (segment.p_type == PT_INTERP) return true;
  }
  return false;
}

// Such a program would run, and quietly keep its data on the host's disk.
Status CheckReachable(const std::string& program) {
  std::ostringstream contents;
  contents << std::ifstream(program, std::ios::binary).rdbuf();
  const std::string_view image = contents.view();
  if (!image.starts_with(ELFMAG)) return Status::OK();  // A script, say.

  const auto refuse = [&](const std::string& reason) {
    return Status::NotSupported(
        program + " " + reason + ", so KVRAID cannot reach it",
        "build it against the shared RocksDB " KVRAID_ROCKSDB_SERIES);
  };
  struct stat info {};
  if (stat(program.c_str(), &info) == 0 &&
      (((info.st_mode & S_ISUID) != 0 && info.st_uid != getuid()) ||
       ((info.st_mode & S_ISGID) != 0 && info.st_gid != getgid()))) {
    return Status::NotSupported(
        program, "changes its user or group, and so ignores LD_PRELOAD");
  }
  if (!HasInterpreter(image)) return refuse("is statically linked");
  const std::string library = std::string("librocksdb") + ".so.";
  const size_t needed = image.find(std::string(1, '\0') + library);
  if (needed != std::string_view::npos) {
    const std::string series(image.substr(needed + 1 + library.size()).data());
    return series == KVRAID_ROCKSDB_SERIES ? Status::OK()
                                           : refuse("uses RocksDB " + series);
  }
  // Names of statistics, which are in every copy of the library.
  if (image.find("rocksdb.block.cache.miss") != std::string_view::npos &&
      image.find("rocksdb.number.superversion_acquires") !=
          std::string_view::npos) {
    return refuse("has RocksDB statically linked");
  }
  return Status::OK();
}

void AppendToVariable(const char* name, char separator,
                      const std::string& addition) {
  if (addition.empty()) return;
  const char* old = std::getenv(name);
  setenv(
      name,
      (old != nullptr && *old != '\0' ? old + (separator + addition) : addition)
          .c_str(),
      1);
}

}  // namespace

int RunCommand(const std::string& settings,
               const std::vector<std::string>& command) {
  fs::path library;
  if (Status status = FindPreloadLibrary(&library); !status.ok()) {
    return Fail(status, kExitCannotRun);
  }
  if (Status status = CheckReachable(FindProgram(command[0])); !status.ok()) {
    return Fail(status, kExitCannotRun);
  }
  // The loader splits LD_PRELOAD at spaces, and both variables at colons.
  if (library.string().find_first_of(":;") != std::string::npos) {
    return Fail(Status::NotSupported(library.string(),
                                     "the loader cannot take this path"),
                kExitCannotRun);
  }
  if (library.string().find(' ') != std::string::npos) {
    AppendToVariable("LD_LIBRARY_PATH", ':', library.parent_path());
    library = kPreloadName;
  }
  AppendToVariable("LD_PRELOAD", ':', library);
  AppendToVariable(HostDirectory::kOptionsVariable, '\n', settings);

  std::vector<char*> arguments;
  arguments.reserve(command.size() + 1);
  for (const std::string& word : command)
    arguments.push_back(const_cast<char*>(word.c_str()));
  arguments.push_back(nullptr);
  execvp(arguments[0], arguments.data());
  const int error = errno;
  return Fail(ErrnoStatus(command[0], error),
              error == ENOENT ? kExitNotFound : kExitCannotRun);
}

}  // namespace kvraid
