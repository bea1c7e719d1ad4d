#include "plugin/hooks/program_check.h"

#include <elf.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>

namespace kvraid {
namespace {

constexpr std::string_view kLibrary = "librocksdb.so.";
constexpr std::string_view kSeries = KVRAID_ROCKSDB_SERIES;

// Returns the structure at `offset` in the file, with zeros for any bytes past
// the file's end.
template <typename Structure>
Structure At(std::string_view image, uint64_t offset) {
  Structure structure{};
  image.copy(reinterpret_cast<char*>(&structure), sizeof structure,
             std::min<uint64_t>(offset, image.size()));
  return structure;
}

template <typename Visitor>
void ForEachSegment(std::string_view image, Visitor visit) {
  const auto file = At<Elf64_Ehdr>(image, 0);
  for (size_t i = 0; i < file.e_phnum; ++i)
    visit(At<Elf64_Phdr>(image, file.e_phoff + i * file.e_phentsize));
}

// Visits the names of the shared libraries that the ELF `image` needs.
template <typename Visitor>
void ForEachLibrary(std::string_view image, Visitor visit) {
  const auto for_each_entry = [image](int64_t tag, const auto& visit_value) {
    ForEachSegment(image, [&](const Elf64_Phdr& segment) {
      for (uint64_t at = 0;
           segment.p_type == PT_DYNAMIC &&
           at < std::min<uint64_t>(segment.p_filesz, image.size());
           at += sizeof(Elf64_Dyn)) {
        if (const auto entry = At<Elf64_Dyn>(image, segment.p_offset + at);
            entry.d_tag == tag)
          visit_value(entry.d_un.d_val);
      }
    });
  };
  uint64_t strings = 0;
  for_each_entry(DT_STRTAB, [&](uint64_t address) {
    ForEachSegment(image, [&](const Elf64_Phdr& segment) {
      if (segment.p_type == PT_LOAD &&
          address - segment.p_vaddr < segment.p_filesz)
        strings = address - segment.p_vaddr + segment.p_offset;
    });
  });
  for_each_entry(DT_NEEDED, [&](uint64_t offset) {
    const std::string_view rest =
        image.substr(std::min<uint64_t>(strings + offset, image.size()));
    visit(rest.substr(0, rest.find('\0')));
  });
}

bool Has(std::string_view image, std::string_view text) {
  return memmem(image.data(), image.size(), text.data(), text.size()) !=
         nullptr;
}

void Examine(std::string_view image, bool only_if_it_ignores_preload,
             ProgramFacts* facts) {
  facts->is_static = true;
  ForEachSegment(image, [facts](const Elf64_Phdr& segment) {
    facts->is_static &= segment.p_type != PT_INTERP;
  });
  if (only_if_it_ignores_preload && !facts->is_static && !facts->changes_user)
    return;
  ForEachLibrary(image, [facts](std::string_view library) {
    if (library.starts_with(kLibrary))
      (IsOtherRocksDb(library) ? facts->needs_other_rocksdb
                               : facts->needs_our_rocksdb) = true;
  });
  // These names of statistics are in every copy of RocksDB, even a stripped
  // one.
  facts->has_own_rocksdb = !facts->needs_our_rocksdb &&
                           !facts->needs_other_rocksdb &&
                           Has(image, "rocksdb.block.cache.miss") &&
                           Has(image, "rocksdb.number.superversion_acquires");
}

}  // namespace

bool IsOtherRocksDb(std::string_view library) {
  library = library.substr(library.rfind('/') + 1);
  if (!library.starts_with(kLibrary)) return false;
  library.remove_prefix(kLibrary.size());
  // The library may be named by its major version alone, or by its full
  // version.
  const auto begins = [](std::string_view text, std::string_view part) {
    return text.starts_with(part) &&
           (text.size() == part.size() || text[part.size()] == '.');
  };
  return !begins(library, kSeries) && !begins(kSeries, library);
}

ProgramFacts ProgramFacts::Of(const char* path,
                              bool only_if_it_ignores_preload) {
  ProgramFacts facts;
  struct stat info {};
  if (stat(path, &info) != 0 || !S_ISREG(info.st_mode)) return facts;
  const int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return facts;
  void* mapped = mmap(nullptr, info.st_size, PROT_READ, MAP_PRIVATE, fd, 0);
  close(fd);
  if (mapped == MAP_FAILED) return facts;
  if (const std::string_view image(static_cast<const char*>(mapped),
                                   info.st_size);
      image.starts_with(ELFMAG)) {
    facts.changes_user =
        ((info.st_mode & S_ISUID) != 0 && info.st_uid != getuid()) ||
        ((info.st_mode & S_ISGID) != 0 && info.st_gid != getgid());
    Examine(image, only_if_it_ignores_preload, &facts);
  }
  munmap(mapped, info.st_size);
  return facts;
}

const char* ProgramFacts::Objection() const {
  if (has_own_rocksdb)
    return "has RocksDB statically linked, so `kvraid run` cannot reach it: "
           "link it with kvraid-static, and start it directly";
  if (needs_other_rocksdb)
    return "uses RocksDB of another version, so KVRAID cannot reach it: build "
           "it against the shared RocksDB " KVRAID_ROCKSDB_SERIES;
  return changes_user && needs_our_rocksdb
             ? "changes its user or group, and so ignores LD_PRELOAD"
             : nullptr;
}

const char* FindProgram(const char* name, char (&found)[PATH_MAX]) {
  if (std::strchr(name, '/') != nullptr) return name;
  const char* variable = std::getenv("PATH");
  std::string_view search = variable != nullptr ? variable : "/bin:/usr/bin";
  const size_t length = std::strlen(name);
  for (bool more = true; more;) {
    std::string_view directory = search.substr(0, search.find(':'));
    more = directory.size() < search.size();
    search.remove_prefix(directory.size() + (more ? 1 : 0));
    if (directory.empty()) directory = ".";
    if (directory.size() + length + 2 > sizeof found) continue;
    char* end = found + directory.copy(found, directory.size());
    *end++ = '/';
    std::memcpy(end, name, length + 1);
    if (struct stat info{}; access(found, X_OK) == 0 &&
                            stat(found, &info) == 0 && S_ISREG(info.st_mode))
      return found;
  }
  return name;
}

}  // namespace kvraid
