#pragma once

#include <cstdlib>
#include <memory>

#include "src/base/bytes.h"

namespace fosterfs {

// Uninitialised memory that is aligned for direct I/O.
class AlignedBuffer {
 public:
  AlignedBuffer() = default;
  explicit AlignedBuffer(size_t size);

  uint8_t* data() const { return memory_.get(); }
  size_t size() const { return memory_ ? size_ : 0; }
  MutableBytes bytes() const { return {data(), size()}; }
  MutableBytes page(size_t index) const { return bytes().subspan(index * kPageSize, kPageSize); }

 private:
  struct Free {
    void operator()(uint8_t* memory) const;
  };

  std::unique_ptr<uint8_t, Free> memory_;
  size_t size_ = 0;
};

}  // namespace fosterfs
