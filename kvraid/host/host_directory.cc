#include "kvraid/host/host_directory.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <cstdlib>

#include "kvraid/settings/text.h"

namespace kvraid {
namespace {

constexpr std::string_view kOptionsFile = "kvraid.options";
constexpr std::string_view kOwnFiles[] = {
    HostDirectory::kDeviceList,      HostDirectory::kInSyncList,
    HostDirectory::kFormerList,      HostDirectory::kEpoch,
    HostDirectory::kStaging,         HostDirectory::kControlSocket,
    HostDirectory::kLastStatus,      kOptionsFile,
    HostDirectory::kPlaceholderList, HostLocks::kLockFile};

constexpr uint64_t kListVersion = 1;

bool Exists(const std::string& directory, std::string_view name) {
  return access((directory + "/").append(name).c_str(), F_OK) == 0;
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

bool HostDirectory::IsHostDirectory(const std::string& path) {
  return Exists(path, kDeviceList) || Exists(path, HostLocks::kLockFile) ||
         Exists(path, kPlaceholderList);
}

Status HostDirectory::CheckIsHostDirectory(const std::string& path) {
  if (IsHostDirectory(path)) return Status::OK();
  if (access((path + "/.").c_str(), F_OK) != 0 && errno == EACCES)
    return ErrnoStatus(path, errno);
  const std::string root = Enclosing(path);
  return Status::InvalidArgument(
      path,
      root.empty()
          ? "is not a KVRAID array; see `kvraid create` and `kvraid assemble`"
          : "is not a KVRAID array, but lies in the array " + root);
}

bool HostDirectory::IsOwnFile(std::string_view name) {
  if (name.ends_with(".new")) name = name.substr(0, name.rfind('.'));
  return std::ranges::count(kOwnFiles, name) > 0;
}

std::string HostDirectory::Enclosing(const std::string& path) {
  for (std::string directory = path; directory.starts_with('/');
       directory.resize(directory.rfind('/'))) {
    if (IsHostDirectory(directory)) return directory;
  }
  return {};
}

Status HostDirectory::Open(const std::string& path, Role role,
                           std::unique_ptr<HostDirectory>* directory) {
  std::unique_ptr<HostLocks> locks;
  KVRAID_RETURN_IF_ERROR(HostLocks::Take(path, role, &locks));
  directory->reset(new HostDirectory(path, std::move(locks)));
  return Status::OK();
}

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
  return ReplaceHostFile(File(name), text);
}

Status HostDirectory::Remove(std::string_view name) const {
  if (unlink(File(name).c_str()) == 0) return SyncNameOf(File(name));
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
  return ReplaceHostFile(File(kOptionsFile),
                         text.append("\n").append(settings));
}

Status HostDirectory::ChangeOption(std::string_view name,
                                   std::string_view value) const {
  std::string text;
  if (HasOptions())
    KVRAID_RETURN_IF_ERROR(ReadTextFile(File(kOptionsFile), &text));
  return ReplaceHostFile(File(kOptionsFile), WithSetting(text, name, value));
}

bool HostDirectory::HasOptions() const { return Exists(path_, kOptionsFile); }

void HostDirectory::Clear() const {
  for (const std::string_view name : kOwnFiles) unlink(File(name).c_str());
}

std::string HostDirectory::File(std::string_view name) const {
  return (path_ + "/").append(name);
}

void HostDirectory::InvalidateList(std::string_view name) const {
  const FileDescriptor fd(
      open(File(name).c_str(), O_WRONLY | O_TRUNC | O_CLOEXEC));
  if (fd.valid()) fsync(fd.get());
}

}  // namespace kvraid
