#include "devices/rados/connect.h"

#include <dlfcn.h>

#include <cerrno>
#include <filesystem>

namespace kvraid::rados {
namespace {

namespace fs = std::filesystem;

constexpr const char* kModuleName = "libkvraid_rados.so";

// Looks beside the library or program that has this code, then in the library
// directory that goes with such a program, and then on the loader's own path.
Status LoadModule(Connect** connect) {
  Dl_info info{};
  std::error_code error;
  const fs::path library = dladdr(kModuleName, &info) != 0
                               ? fs::path(info.dli_fname).parent_path()
                               : "";
  const fs::path program =
      fs::read_symlink("/proc/self/exe", error).parent_path();
  fs::path module = kModuleName;
  for (const fs::path& directory :
       {library, program / KVRAID_LIBDIR_FROM_BINDIR, program / "../lib"}) {
    if (!directory.is_absolute() || !fs::exists(directory / kModuleName, error))
      continue;
    module = directory / kModuleName;
    break;
  }
  // The module is never unloaded, as librados leaves threads behind.
  void* handle = dlopen(module.c_str(), RTLD_NOW | RTLD_LOCAL | RTLD_NODELETE);
  *connect = handle != nullptr
                 ? reinterpret_cast<Connect*>(dlsym(handle, kConnectSymbol))
                 : nullptr;
  if (*connect != nullptr) return Status::OK();
  return Status::NotSupported(
      "KVRAID's module for Ceph, which is built where librados-dev is "
      "installed, cannot be loaded",
      dlerror());
}

}  // namespace

Status ParseAddress(const std::string& url, Address* address) {
  const std::string rest = url.substr(kScheme.size());
  const size_t slash = rest.find('/');
  address->pool = rest.substr(0, slash);
  address->name = slash == std::string::npos ? "" : rest.substr(slash + 1);
  const size_t at = address->pool.find('@');
  address->user = at == std::string::npos ? "" : address->pool.substr(0, at);
  if (at != std::string::npos) address->pool.erase(0, at + 1);
  // A pool's default namespace is likely to have the objects of others.
  if (address->pool.empty() || address->name.empty() ||
      address->name.find_first_of(std::string_view("/\001\0", 3)) !=
          std::string::npos)
    return Status::InvalidArgument(
        url, "is not rados://POOL/NAMESPACE or rados://USER@POOL/NAMESPACE");
  return Status::OK();
}

Status ConnectTo(const std::string& url,
                 std::unique_ptr<PoolNamespace>* connected) {
  Address address;
  KVRAID_RETURN_IF_ERROR(ParseAddress(url, &address));
  Connect* connect = nullptr;
  KVRAID_RETURN_IF_ERROR(WithContext(url, LoadModule(&connect)));
  std::string step;
  const int result = connect(address, connected, &step);
  return WithContext(url, StatusOf(step, result));
}

Status StatusOf(std::string_view what, int64_t result) {
  if (result >= 0) return Status::OK();
  // Ceph's EBLOCKLISTED is ESHUTDOWN.
  if (result == -ESHUTDOWN)
    return Status::IOError(
        what,
        "Ceph has blocklisted this host, as another has taken the array over");
  return ErrnoStatus(what, static_cast<int>(-result));
}

}  // namespace kvraid::rados
