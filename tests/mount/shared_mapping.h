#pragma once

#include <sys/mman.h>

#include "tests/mount/files.h"

namespace fosterfs::testing {

class SharedMapping {
 public:
  SharedMapping(const FileDescriptor& file, size_t size)
      : start_(::mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0)),
        size_(size) {
    if (start_ == MAP_FAILED) fail_errno("cannot map a file");
  }
  SharedMapping(const SharedMapping&) = delete;
  SharedMapping& operator=(const SharedMapping&) = delete;
  ~SharedMapping() { ::munmap(start_, size_); }

  std::string_view bytes() const { return {static_cast<char*>(start_), size_}; }
  void store(size_t offset, std::string_view bytes) {
    bytes.copy(static_cast<char*>(start_) + offset, bytes.size());
  }
  void sync() { check(::msync(start_, size_, MS_SYNC)); }

 private:
  void* start_;
  size_t size_;
};

}  // namespace fosterfs::testing
