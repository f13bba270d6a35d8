#include "src/base/aligned_buffer.h"

#include <new>

namespace fosterfs {

AlignedBuffer::AlignedBuffer(size_t size)
    : memory_(static_cast<uint8_t*>(::operator new(size, std::align_val_t{kPageSize}))),
      size_(size) {}

void AlignedBuffer::Free::operator()(uint8_t* memory) const {
  ::operator delete(memory, std::align_val_t{kPageSize});
}

}  // namespace fosterfs
