// Buffer is a run of bytes with shared ownership, so that a command whose
// caller has given up on it still has its memory. Copies and parts of a buffer
// refer to the same bytes.

#ifndef KVRAID_DEVICES_BASE_BUFFER_H_
#define KVRAID_DEVICES_BASE_BUFFER_H_

#include <cstddef>
#include <memory>
#include <string_view>

namespace kvraid {

class Buffer {
 public:
  static constexpr size_t kAlignment = 4096;

  Buffer() = default;
  // Allocates uninitialised bytes. They are aligned for direct I/O if `size` is
  // kAlignment or more.
  explicit Buffer(size_t size);
  static Buffer CopyOf(std::string_view bytes);

  char* data() const { return data_.get(); }
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  std::string_view view() const { return {data(), size_}; }

  // Returns `size` bytes from `offset` on, or fewer where the buffer ends.
  Buffer Part(size_t offset, size_t size = std::string_view::npos) const;

 private:
  std::shared_ptr<char> data_;
  size_t size_ = 0;
};

}  // namespace kvraid

#endif  // KVRAID_DEVICES_BASE_BUFFER_H_
