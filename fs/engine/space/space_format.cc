#include "fs/engine/space/space_format.h"

#include "src/base/encoding.h"

namespace fosterfs {

Key chunk_key(uint64_t chunk) {
  Key key(1, '\1');
  for (int shift = 56; shift >= 0; shift -= 8) key += static_cast<char>(chunk >> shift);
  return key;
}

Bytes SpaceSummary::encode() const {
  Bytes bytes;
  Encoder(bytes).u64(allocated).u64(inodes).u64(chunks).u64(first_open);
  return bytes;
}

SpaceSummary SpaceSummary::decode(ByteView bytes) {
  Decoder in(bytes, "free-space summary");
  const SpaceSummary summary{in.u64(), in.u64(), in.u64(), in.u64()};
  in.require(in.done() && summary.first_open <= summary.chunks);
  return summary;
}

Bytes ReservedCount::encode() const {
  Bytes bytes;
  Encoder(bytes).u64(pages).u64(counting_since);
  return bytes;
}

ReservedCount ReservedCount::decode(ByteView bytes) {
  Decoder in(bytes, "count of reserved pages");
  return {in.u64(), in.u64()};
}

bool flip_bits(MutableBytes bitmap, uint64_t first, uint64_t count, bool to) {
  for (uint64_t bit = first; bit < first + count; ++bit) {
    if (bit_is_set(bitmap, bit) == to) return false;
    bitmap[bit / 8] ^= static_cast<uint8_t>(1U << (bit % 8));
  }
  return true;
}

}  // namespace fosterfs
