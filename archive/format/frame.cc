#include "archive/format/frame.h"

#include <lz4.h>

#include "src/base/checksum.h"
#include "src/base/encoding.h"

namespace fosterfs::archive {
namespace {

enum class Codec : uint8_t { kNone = 0, kLz4 = 1 };

constexpr size_t kChecksumSize = 8;
constexpr unsigned kMaxPause = 16;

uint64_t frame_checksum(ByteView frame, uint64_t seed, uint64_t offset) {
  return checksum(frame.subspan(kChecksumSize), seed + offset);
}

// Reads a length of the LZ4 block format, which goes on in further bytes if it is 15.
size_t lz4_length(size_t length, ByteView block, size_t& at) {
  for (bool goes_on = length == 15; goes_on && at < block.size(); ++at) {
    length += block[at];
    goes_on = block[at] == 255;
  }
  return length;
}

// A header has no compressed size, and the library cannot say where a block ends. It ends with the
// literals that make its output whole.
size_t lz4_block_size(ByteView block, size_t raw_size) {
  constexpr size_t kOffsetSize = 2;
  constexpr size_t kLeastMatch = 4;
  size_t at = 0;
  for (size_t output = 0; at < block.size();) {
    const uint8_t token = block[at++];
    const size_t literals = lz4_length(token >> 4U, block, at);
    at += literals;
    output += literals;
    if (output >= raw_size) break;
    at += kOffsetSize;
    output += kLeastMatch + lz4_length(token & 15U, block, at);
  }
  return std::min(at, block.size());
}

}  // namespace

uint64_t part_seed(const VolumeId& volume, const PartName& name) {
  Bytes identity;
  Encoder(identity).u64(name.begin.value()).u64(name.end.value()).u64(name.first.value());
  if (name.kind != PartKind::kRun) Encoder(identity).u64(name.generation);
  return checksum(identity, volume.seed());
}

ByteView Compressor::compress(ByteView body) {
  if (skipped_ < pause_) {
    ++skipped_;
    return {};
  }
  // LZ4 stops as soon as the output would not fit, which is when it saves less than an eighth.
  const size_t room = body.size() * 7 / 8;
  if (packed_.size() < room) packed_.resize(room);
  const int size = LZ4_compress_default(reinterpret_cast<const char*>(body.data()),
                                        reinterpret_cast<char*>(packed_.data()),
                                        static_cast<int>(body.size()), static_cast<int>(room));
  skipped_ = 0;
  pause_ = size > 0 ? 0 : std::min(2 * pause_ + 1, kMaxPause);
  return ByteView(packed_).first(static_cast<size_t>(size));
}

void seal_frame(MutableBytes frame, FrameKind kind, size_t raw_size, uint64_t seed,
                uint64_t offset) {
  const Codec codec = frame.size() - kFrameHeaderSize < raw_size ? Codec::kLz4 : Codec::kNone;
  frame[8] = static_cast<uint8_t>(kind);
  frame[9] = static_cast<uint8_t>(codec);
  store_le<uint16_t>(&frame[10], 0);
  store_le<uint32_t>(&frame[12], static_cast<uint32_t>(raw_size));
  store_le<uint64_t>(frame.data(), frame_checksum(frame, seed, offset));
}

std::optional<FrameGuess> guess_frame(ByteView bytes) {
  const auto kind = static_cast<FrameKind>(bytes[8]);
  if (kind < FrameKind::kRecords || kind > FrameKind::kTrailer ||
      bytes[9] > static_cast<uint8_t>(Codec::kLz4) || load_le<uint16_t>(&bytes[10]) != 0) {
    return std::nullopt;
  }
  const size_t raw_size = load_le<uint32_t>(&bytes[12]);
  if (raw_size > max_body_size(kind)) return std::nullopt;
  return FrameGuess{kind, kFrameHeaderSize + raw_size};
}

size_t measure_frame(ByteView bytes) {
  if (bytes[9] == static_cast<uint8_t>(Codec::kNone)) return bytes.size();
  const ByteView body = bytes.subspan(kFrameHeaderSize);
  return kFrameHeaderSize + lz4_block_size(body, body.size());
}

Bytes open_frame(ByteView frame, FrameKind kind, uint64_t seed, uint64_t offset) {
  Decoder in(frame, "frame");
  if (const uint64_t stored = in.u64(); stored != frame_checksum(frame, seed, offset)) {
    fail(kDamaged, "wrong checksum at byte {}", offset);
  }
  in.require(in.u8() == static_cast<uint8_t>(kind));
  const uint8_t codec = in.u8();
  in.require(in.u16() == 0);
  const uint32_t raw_size = in.u32();
  in.require(raw_size <= max_body_size(kind));
  const ByteView body = in.rest();
  if (codec == static_cast<uint8_t>(Codec::kNone)) {
    in.require(body.size() == raw_size);
    return to_bytes(body);
  }
  in.require(codec == static_cast<uint8_t>(Codec::kLz4) && body.size() < raw_size);
  Bytes raw(raw_size);
  const int size = LZ4_decompress_safe(reinterpret_cast<const char*>(body.data()),
                                       reinterpret_cast<char*>(raw.data()),
                                       static_cast<int>(body.size()), static_cast<int>(raw_size));
  in.require(size == static_cast<int>(raw_size));
  return raw;
}

}  // namespace fosterfs::archive
