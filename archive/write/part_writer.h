#pragma once

#include "archive/read/part.h"

namespace fosterfs::archive {

// Writes one file of a run, holding only a write buffer, one leaf and the root.
class PartWriter {
 public:
  // The limit and size in `name` are ignored.
  PartWriter(Storage& storage, const PartName& name);

  // A run's first part gets these two, before any record.
  void add_volume(const Superblock& volume);
  void add_points(std::span<const Point> points);

  // Keys must ascend.
  void add(const Record& record);
  // The size of the blocks so far, before compression.
  uint64_t record_bytes() const { return record_bytes_; }

  // Ends the file, and returns the name under which it must be published.
  PartName finish(PageId limit);
  void publish() { draft_->publish(name_.to_string()); }

 private:
  // The body is appended to `buffer_` between these two.
  void begin_frame();
  Place end_frame(FrameKind kind);
  size_t body_size() const { return buffer_.size() - frame_start_ - kFrameHeaderSize; }

  void end_block();
  void end_leaf();
  void flush();

  const Tuning& tuning_;
  const std::string& path_;
  PartName name_;  // its size counts the bytes that the draft has
  const uint64_t seed_;
  const std::unique_ptr<FileDraft> draft_;
  Compressor compressor_;
  Bytes buffer_;
  size_t frame_start_ = 0;

  Child block_;  // the open one, if it has records
  size_t block_records_ = 0;
  uint64_t record_bytes_ = 0;
  Leaf leaf_;
  Root root_;
};

}  // namespace fosterfs::archive
