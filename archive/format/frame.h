// A part is a sequence of frames: checksummed byte strings, some of them compressed.
#pragma once

#include "archive/format/part_name.h"

namespace fosterfs::archive {

enum class FrameKind : uint8_t {
  kRecords = 1,
  kLeaf = 2,
  kPoints = 3,
  kVolume = 4,
  kRoot = 5,
  kTrailer = 6,
};

inline constexpr size_t kFrameHeaderSize = 16;

// The most bytes in the body of such a frame, compressed or not.
constexpr size_t max_body_size(FrameKind kind) {
  return kind == FrameKind::kRoot ? 4 * kMiB : 64 * kKiB;
}

// Where a frame lies in its part, header included.
struct Place {
  uint64_t offset = 0;
  uint64_t size = 0;

  uint64_t end() const { return offset + size; }
};

// Binds checksums to a volume and a part. It does not depend on the part's limit or size, which are
// not known while it is being written.
uint64_t part_seed(const VolumeId& volume, const PartName& name);

// Compresses with LZ4 where that pays, and tries ever more rarely while it does not.
class Compressor {
 public:
  // The compressed bytes, valid until the next call. Empty if `body` is better left as it is.
  ByteView compress(ByteView body);

 private:
  Bytes packed_;
  unsigned pause_ = 0;  // how many bodies the latest failure skips
  unsigned skipped_ = 0;
};

// Fills in the header at the start of `frame`. The body that follows it is compressed if and only
// if it is shorter than `raw_size`.
void seal_frame(MutableBytes frame, FrameKind kind, size_t raw_size, uint64_t seed,
                uint64_t offset);

// For a search without an index: the kind of frame that the header at the start of `bytes`
// suggests, and its greatest size. None if these bytes are no header.
struct FrameGuess {
  FrameKind kind = FrameKind::kRecords;
  size_t max_size = 0;
};
std::optional<FrameGuess> guess_frame(ByteView bytes);
// The size of that frame, given as many bytes as it can have. Only open_frame() proves it right.
size_t measure_frame(ByteView bytes);

// The verified and decompressed body. Throws kDamaged.
Bytes open_frame(ByteView frame, FrameKind kind, uint64_t seed, uint64_t offset);

}  // namespace fosterfs::archive
