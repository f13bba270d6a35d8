#pragma once

#include "archive/read/part.h"

namespace fosterfs::archive {

// Reads the frames of a part whose file may be gone, be short or have bad sectors. It throws only
// for a failure that says nothing about the file, such as a shortage or a disk that does not
// answer.
class DamagedFile {
 public:
  struct Frame {
    FrameKind kind = FrameKind::kRecords;
    Place place;
    Bytes body;
  };

  DamagedFile(Storage& storage, const Part& part);

  // The body of that frame, if it is sound.
  std::optional<Bytes> read(Place place, FrameKind kind);
  // The first sound frame that begins in [from, limit).
  std::optional<Frame> search(uint64_t from, uint64_t limit);

 private:
  // Valid until the next call. What cannot be read is given as zeros.
  ByteView bytes_at(uint64_t offset, size_t size);
  bool try_read(uint64_t offset, MutableBytes into, unsigned attempts);

  FileStore& store_;
  const uint64_t seed_;
  std::unique_ptr<StoredFile> file_;
  uint64_t size_ = 0;
  uint64_t window_start_ = 0;
  Bytes window_;
};

}  // namespace fosterfs::archive
