#include "archive/write/part_writer.h"

#include "src/base/encoding.h"

namespace fosterfs::archive {
namespace {

// Small enough to stay in the processor's cache from encoding through checksum to write.
constexpr size_t kWriteSize = 256 * kKiB;

}  // namespace

PartWriter::PartWriter(Storage& storage, const PartName& name)
    : tuning_(storage.tuning),
      path_(storage.store.path()),
      name_(name),
      seed_(part_seed(storage.volume, name)),
      draft_(storage.store.create()) {
  name_.size = 0;
  buffer_.reserve(kWriteSize + kFrameHeaderSize + max_body_size(FrameKind::kRecords));
}

void PartWriter::add_volume(const Superblock& volume) {
  begin_frame();
  Encoder(buffer_).raw(encode_superblock(volume));
  root_.volume = end_frame(FrameKind::kVolume);
}

void PartWriter::add_points(std::span<const Point> points) {
  begin_frame();
  for (const Point& point : points) encode_point(point, buffer_);
  root_.points.push_back(end_frame(FrameKind::kPoints));
}

void PartWriter::add(const Record& record) {
  if (block_records_ == 0) {
    begin_frame();
    block_ = {.first = RecordKey::of(record)};
  }
  encode_record(record, block_.last_page, buffer_);
  block_.last_page = record.page;
  index_record(record, static_cast<uint32_t>(leaf_.blocks.size()), leaf_.extents);
  if (++block_records_ == kMaxBlockRecords || body_size() >= tuning_.block_bytes) end_block();
}

void PartWriter::end_block() {
  if (block_records_ == 0) return;
  block_records_ = 0;
  record_bytes_ += body_size();
  block_.place = end_frame(FrameKind::kRecords);
  leaf_.blocks.push_back(block_);
  if (leaf_.blocks.size() >= tuning_.leaf_blocks ||
      leaf_.extents.size() + kMaxBlockRecords > kMaxLeafExtents) {
    end_leaf();
  }
}

void PartWriter::end_leaf() {
  if (leaf_.blocks.empty()) return;
  begin_frame();
  encode_leaf(leaf_, buffer_);
  root_.leaves.push_back(
      {end_frame(FrameKind::kLeaf), leaf_.blocks.front().first, leaf_.blocks.back().last_page});
  leaf_.blocks.clear();
  leaf_.extents.clear();
}

PartName PartWriter::finish(PageId limit) {
  name_.limit = limit;
  end_block();
  end_leaf();
  begin_frame();
  encode_root(root_, buffer_);
  const Place root = end_frame(FrameKind::kRoot);
  begin_frame();
  encode_trailer(name_, root, buffer_);
  end_frame(FrameKind::kTrailer);
  flush();
  return name_;
}

void PartWriter::begin_frame() {
  if (buffer_.size() >= kWriteSize) flush();
  frame_start_ = buffer_.size();
  buffer_.resize(frame_start_ + kFrameHeaderSize);
}

Place PartWriter::end_frame(FrameKind kind) {
  const size_t raw_size = body_size();
  if (raw_size > max_body_size(kind)) {
    fail(EFBIG, "cannot write a run to {}: a section of {} bytes is too large", path_, raw_size);
  }
  if (kind == FrameKind::kRecords) {
    const MutableBytes body = MutableBytes(buffer_).last(raw_size);
    if (const ByteView packed = compressor_.compress(body); !packed.empty()) {
      copy_bytes(packed, body);
      buffer_.resize(buffer_.size() - raw_size + packed.size());
    }
  }
  const MutableBytes frame = MutableBytes(buffer_).subspan(frame_start_);
  const Place place{name_.size + frame_start_, frame.size()};
  seal_frame(frame, kind, raw_size, seed_, place.offset);
  return place;
}

void PartWriter::flush() {
  draft_->append(buffer_);
  name_.size += buffer_.size();
  buffer_.clear();
}

}  // namespace fosterfs::archive
