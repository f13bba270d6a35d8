#include "archive/read/block_reader.h"

namespace fosterfs::archive {
namespace {

// Reading across a gap of this size, such as an index leaf, costs less than another request.
constexpr uint64_t kMaxGap = 16 * kKiB;

Place plan_read(std::span<const BlockRef> upcoming, size_t window) {
  Place read = upcoming.front().entry.place;
  for (const BlockRef& block : upcoming.subspan(1)) {
    const Place next = block.entry.place;
    if (block.part != upcoming.front().part || next.offset < read.end() ||
        next.offset - read.end() > kMaxGap || next.end() - read.offset > window) {
      break;
    }
    read.size = next.end() - read.offset;
  }
  return read;
}

}  // namespace

std::shared_ptr<const RecordBlock> BlockReader::get(std::span<const BlockRef> upcoming,
                                                    size_t window) {
  const BlockRef& block = upcoming.front();
  if (block.same_as(latest_)) return latest_block_;
  const Place place = block.entry.place;
  if (!holds(block)) {
    const Place read =
        place.offset < suspect_end_ && block.part == suspect_ ? place : plan_read(upcoming, window);
    try {
      fill(*block.part, read);
    } catch (const Error&) {
      // A bad sector under one of its neighbours must not cost this block.
      if (read.size == place.size) throw;
      suspect_ = block.part;
      suspect_end_ = read.end();
      fill(*block.part, place);
    }
  }
  latest_block_ = block.part->decode_block(
      block.entry, ByteView(window_).subspan(place.offset - place_.offset, place.size));
  latest_ = block;
  return latest_block_;
}

void BlockReader::shrink() {
  part_ = nullptr;
  window_ = Bytes();
}

bool BlockReader::holds(const BlockRef& block) const {
  const Place place = block.entry.place;
  return block.part == part_ && place.offset >= place_.offset && place.end() <= place_.end();
}

void BlockReader::fill(const Part& part, Place place) {
  part_ = nullptr;
  if (window_.size() < place.size) window_ = Bytes(place.size);
  part.read(place.offset, MutableBytes(window_).first(place.size));
  part_ = &part;
  place_ = place;
}

}  // namespace fosterfs::archive
