#pragma once

#include "src/base/aligned_buffer.h"
#include "wal/format.h"
#include "wal/layout.h"

namespace fosterfs::wal {

// Reads consecutive blocks from the ring, with read-ahead that grows as the scan goes on.
class BlockReader {
 public:
  BlockReader(Device& device, const Layout& layout, Lsn from);

  // The block that follows position(), or none if no whole and valid one does. Its records last
  // until the next call.
  std::optional<Block> next();

  Lsn position() const { return position_; }
  // Of the last block that next() returned.
  uint64_t epoch() const { return epoch_; }
  ByteView bytes() const { return bytes_; }
  // Goes on from a later boundary.
  void skip_to(Lsn position) { position_ = position; }

  // Whether a block within the window after position() says that the log was durable beyond it.
  // If so, what stopped next() is damage and not a torn tail (rule D4).
  bool durable_beyond();

 private:
  // Returns at least `size` bytes of the ring, from `skip` bytes after position().
  ByteView fetch(size_t skip, size_t size);
  bool decode_records(const BlockHeader& header, ByteView bytes);

  Device& device_;
  const Layout layout_;
  Lsn position_;
  uint64_t epoch_ = 0;
  ByteView bytes_;
  AlignedBuffer buffer_{kMaxBlockBytes};
  ByteView buffered_;
  Lsn buffered_from_;
  size_t read_ahead_ = 64 * kKiB;
  std::vector<Record> records_;
};

}  // namespace fosterfs::wal
