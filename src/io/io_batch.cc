#include "src/io/io_batch.h"

#include <climits>

namespace fosterfs {
namespace {

uint8_t* start_of(const iovec& buffer) { return static_cast<uint8_t*>(buffer.iov_base); }

}  // namespace

size_t IoBatch::add(uint64_t offset, ByteView buffer) {
  const size_t size = std::min(buffer.size(), room_);
  if (size == 0) return 0;
  if (requests_.empty() || offset != end_ || requests_.back().buffers.size() == IOV_MAX) {
    if (requests_.size() == IoQueue::kDepth) return 0;
    requests_.push_back({.kind = kind_, .offset = offset});
  }
  std::vector<iovec>& buffers = requests_.back().buffers;
  if (!buffers.empty() && start_of(buffers.back()) + buffers.back().iov_len == buffer.data()) {
    buffers.back().iov_len += size;
  } else {
    buffers.push_back({const_cast<uint8_t*>(buffer.data()), size});
  }
  end_ = offset + size;
  room_ -= size;
  return size;
}

void advance(IoRequest& request, size_t bytes) {
  request.offset += bytes;
  for (iovec& buffer : request.buffers) {
    const size_t taken = std::min(bytes, buffer.iov_len);
    buffer = {start_of(buffer) + taken, buffer.iov_len - taken};
    bytes -= taken;
  }
  std::erase_if(request.buffers, [](const iovec& buffer) { return buffer.iov_len == 0; });
}

}  // namespace fosterfs
