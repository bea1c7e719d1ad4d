#ifndef KVRAID_TESTS_SIMULATOR_SHARED_H_
#define KVRAID_TESTS_SIMULATOR_SHARED_H_

#include <sys/mman.h>

#include <new>
#include <type_traits>

namespace kvraid::testing {

// A T in memory that forked children share with their parent, so that what they
// leave in it outlives their being killed. It starts as zeros.
template <typename T>
class Shared {
 public:
  Shared()
      : object_(static_cast<T*>(mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE,
                                     MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE,
                                     -1, 0))) {
    static_assert(std::is_trivially_destructible_v<T>);
    if (object_ == MAP_FAILED) throw std::bad_alloc();
  }
  Shared(const Shared&) = delete;
  Shared& operator=(const Shared&) = delete;
  ~Shared() { munmap(object_, sizeof(T)); }

  T& operator*() const { return *object_; }
  T* operator->() const { return object_; }

 private:
  T* const object_;
};

}  // namespace kvraid::testing

#endif  // KVRAID_TESTS_SIMULATOR_SHARED_H_
