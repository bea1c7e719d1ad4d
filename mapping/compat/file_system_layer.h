// The base of KVRAID's FileSystem wrappers. A stack of them counts as an
// instance of each layer in it, which is how the arrays' file system is
// recognised under the others.

#ifndef KVRAID_MAPPING_COMPAT_FILE_SYSTEM_LAYER_H_
#define KVRAID_MAPPING_COMPAT_FILE_SYSTEM_LAYER_H_

#include <rocksdb/file_system.h>

#include <memory>
#include <string>

namespace kvraid {

class FileSystemLayer : public rocksdb::FileSystemWrapper {
 public:
  // With a null `name`, the layer has its target's.
  FileSystemLayer(const std::shared_ptr<FileSystem>& target, const char* name)
      : FileSystemWrapper(target), name_(name) {}

  const char* Name() const override {
    return name_ != nullptr ? name_ : target()->Name();
  }
  bool IsInstanceOf(const std::string& name) const override {
    return name == Name() || target()->IsInstanceOf(name);
  }

 private:
  const char* const name_;
};

}  // namespace kvraid

#endif  // KVRAID_MAPPING_COMPAT_FILE_SYSTEM_LAYER_H_
