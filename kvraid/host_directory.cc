#include "kvraid/host_directory.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <cerrno>
#include <charconv>
#include <cstdio>
#include <cstdlib>
#include <filesystem>

#include "kvraid/settings_text.h"

namespace kvraid {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kOptionsFile = "kvraid.options";
constexpr std::string_view kLockFile = "kvraid.lock";

constexpr uint64_t kListVersion = 1;

bool Exists(const std::string& directory, std::string_view name) {
  return access((directory + "/").append(name).c_str(), F_OK) == 0;
}

std::string Hex(uint64_t number) {
  char digits[16];
  return {digits, std::to_chars(digits, std::end(digits), number, 16).ptr};
}

bool ParseHex(std::string_view text, uint64_t* number) {
  const auto [end, error] =
      std::from_chars(text.begin(), text.end(), *number, 16);
  return error == std::errc() && end == text.end();
}

// Percent-encodes what a settings file would not keep as it is.
std::string Escape(std::string_view path) {
  std::string escaped;
  for (size_t i = 0; i < path.size(); ++i) {
    const auto byte = static_cast<uint8_t>(path[i]);
    const bool last = i + 1 == path.size();
    if (byte < 0x20 || byte == '%' || byte == '#' || byte == ';' ||
        (last && (byte == ' ' || byte == 0xa0))) {
      escaped += (byte < 0x10 ? "%0" : "%") + Hex(byte);
    } else {
      escaped += path[i];
    }
  }
  return escaped;
}

std::string Unescape(std::string_view text) {
  std::string path;
  for (size_t i = 0; i < text.size(); ++i) {
    uint64_t byte = 0;
    if (text[i] == '%' && i + 2 < text.size() &&
        ParseHex(text.substr(i + 1, 2), &byte)) {
      path += static_cast<char>(byte);
      i += 2;
    } else {
      path += text[i];
    }
  }
  return path;
}

}  // namespace

std::string CanonicalPath(const std::string& path) {
  std::error_code error;
  const fs::path absolute = fs::absolute(path, error);
  std::string canonical = fs::weakly_canonical(absolute, error);
  if (error) canonical = absolute.lexically_normal();
  while (canonical.size() > 1 && canonical.back() == '/') canonical.pop_back();
  return canonical;
}

bool HostDirectory::IsOne(const std::string& path) {
  return Exists(path, kDeviceList) || Exists(path, kLockFile);
}

std::string HostDirectory::Enclosing(const std::string& path) {
  for (std::string directory = path; directory.starts_with('/');
       directory.resize(directory.rfind('/'))) {
    if (IsOne(directory)) return directory;
  }
  return {};
}

Status HostDirectory::Lock(const std::string& path,
                           std::unique_ptr<HostDirectory>* directory) {
  const std::string file = (path + "/").append(kLockFile);
  FileDescriptor lock(
      open(file.c_str(), O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR));
  if (!lock.valid()) return ErrnoStatus(file, errno);
  KVRAID_RETURN_IF_ERROR(lock.Lock("the array " + path));
  directory->reset(new HostDirectory(path, std::move(lock)));
  return Status::OK();
}

std::string HostDirectory::staging_path() const { return File(kStaging); }

Status HostDirectory::ReadList(std::string_view name, DeviceList* list) const {
  const std::string file = File(name);
  std::string text;
  std::vector<Setting> settings;
  KVRAID_RETURN_IF_ERROR(ReadTextFile(file, &text));
  KVRAID_RETURN_IF_ERROR(WithContext(file, ParseSettings(text, &settings)));
  *list = {};
  for (const auto& [field, value, line] : settings) {
    constexpr std::string_view kDevice = "device.";
    uint64_t number = 0;
    if (field == "format" && ParseNumber(value, &number).ok()) {
      if (number > kListVersion) return NewerFormat(file, number, kListVersion);
    } else if (field == "generation" && ParseNumber(value, &number).ok()) {
      list->generation = number;
    } else if (field.starts_with(kDevice) &&
               ParseHex(field.substr(kDevice.size()), &number)) {
      list->devices.push_back({number, Unescape(value)});
    } else if (field != "array" || !ParseHex(value, &list->array_id)) {
      return Status::IOError(file + ": line " + std::to_string(line) +
                             " makes no sense");
    }
  }
  return list->array_id != 0 ? Status::OK()
                             : Status::IOError(file + " names no array");
}

Status HostDirectory::WriteList(std::string_view name,
                                const DeviceList& list) const {
  std::string text = name == kDeviceList
                         ? "# Where the array's devices were last seen; their "
                           "labels say which is\n"
                           "# which. `kvraid assemble` writes this file anew.\n"
                         : "# KVRAID keeps this file up to date.\n";
  text += "format = " + std::to_string(kListVersion) +
          "\narray = " + Hex(list.array_id) + "\n";
  if (list.generation != 0)
    text += "generation = " + std::to_string(list.generation) + "\n";
  for (const auto& [member_id, path] : list.devices) {
    if (path.empty()) continue;
    text += "device." + Hex(member_id) + " = " + Escape(path) + "\n";
  }
  return Replace(name, text);
}

Status HostDirectory::Remove(std::string_view name) const {
  if (unlink(File(name).c_str()) == 0) return SyncNames();
  return errno == ENOENT ? Status::OK() : ErrnoStatus(File(name), errno);
}

Status HostDirectory::ReadOptions(ArrayOptions* options) const {
  if (HasOptions()) {
    std::string text;
    KVRAID_RETURN_IF_ERROR(ReadTextFile(File(kOptionsFile), &text));
    KVRAID_RETURN_IF_ERROR(
        WithContext(File(kOptionsFile), options->SetAll(text)));
  }
  const char* overrides = std::getenv(kOptionsVariable);
  if (overrides == nullptr) return Status::OK();
  return WithContext(kOptionsVariable, options->SetAll(overrides));
}

Status HostDirectory::WriteOptions(std::string_view settings) const {
  std::string text = "# Read each time the array is opened.\n";
  for (const OptionInfo& option : OptionTable()) {
    text.append("\n# ").append(option.help).append(" (").append(option.unit);
    text.append(").\n# ").append(option.name).append(" = ");
    text.append(option.default_value).append("\n");
  }
  return Replace(kOptionsFile, text.append("\n").append(settings));
}

bool HostDirectory::HasOptions() const { return Exists(path_, kOptionsFile); }

void HostDirectory::Clear() const {
  for (const std::string_view name : {kDeviceList, kInSyncList, kFormerList,
                                      kOptionsFile, kStaging, kLockFile}) {
    unlink(File(name).c_str());
  }
}

std::string HostDirectory::File(std::string_view name) const {
  return (path_ + "/").append(name);
}

void HostDirectory::Spoil(std::string_view name) const {
  const FileDescriptor fd(
      open(File(name).c_str(), O_WRONLY | O_TRUNC | O_CLOEXEC));
  if (fd.valid()) fsync(fd.get());
}

Status HostDirectory::Replace(std::string_view name,
                              std::string_view text) const {
  const std::string file = File(name);
  const std::string draft = file + ".new";
  const FileDescriptor fd(
      open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644));

  if (fd.valid()) errno = ENOSPC;  // What a short write means.
  if (!fd.valid() ||
      write(fd.get(), text.data(), text.size()) != std::ssize(text) ||
      fsync(fd.get()) != 0 || std::rename(draft.c_str(), file.c_str()) != 0) {
    Status status = ErrnoStatus(file, errno);
    unlink(draft.c_str());
    return status;
  }
  return SyncNames();
}

Status HostDirectory::SyncNames() const {
  const FileDescriptor directory(open(path_.c_str(), O_RDONLY | O_CLOEXEC));
  return directory.valid() && fsync(directory.get()) == 0
             ? Status::OK()
             : ErrnoStatus(path_, errno);
}

}  // namespace kvraid
