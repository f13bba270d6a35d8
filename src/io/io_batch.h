// Turns the operations of a Device call into requests for a queue.
#pragma once

#include "src/io/io_queue.h"

namespace fosterfs {

inline ByteView buffer_of(const ReadOp& op) { return op.into; }
inline ByteView buffer_of(const WriteOp& op) { return op.from; }

// Walks through the bytes of a call's operations.
template <typename Op>
class OpCursor {
 public:
  explicit OpCursor(std::span<const Op> ops) : ops_(ops) { skip(0); }

  bool done() const { return ops_.empty(); }
  const Op& op() const { return ops_.front(); }
  // How far into op() the cursor is.
  size_t position() const { return position_; }
  uint64_t offset() const { return op().offset + position_; }
  ByteView rest() const { return buffer_of(op()).subspan(position_); }

  void skip(size_t bytes) {
    position_ += bytes;
    while (!done() && rest().empty()) {
      ops_ = ops_.subspan(1);
      position_ = 0;
    }
  }

 private:
  std::span<const Op> ops_;
  size_t position_ = 0;
};

// Gathers transfers into as few requests as it can, up to what one run of a queue should carry.
class IoBatch {
 public:
  IoBatch(IoRequest::Kind kind, size_t most_bytes) : kind_(kind), room_(most_bytes) {}

  // Adds as much of the start of `buffer` as fits, and returns how much that was.
  size_t add(uint64_t offset, ByteView buffer);
  std::vector<IoRequest>& requests() { return requests_; }

 private:
  const IoRequest::Kind kind_;
  size_t room_;
  uint64_t end_ = 0;  // of the last request, on the device
  std::vector<IoRequest> requests_;
};

// Takes the bytes that a request has transferred off its front.
void advance(IoRequest& request, size_t bytes);

}  // namespace fosterfs
