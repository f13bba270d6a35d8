#include "archive/mend/damaged_file.h"

#include "archive/format/identity.h"

namespace fosterfs::archive {
namespace {

constexpr size_t kWindow = 256 * kKiB;

}  // namespace

DamagedFile::DamagedFile(Storage& storage, const Part& part)
    : store_(storage.store), seed_(part_seed(storage.volume, part.name())) {
  if (part.is_missing()) return;
  try {
    file_ = store_.open(part.name().to_string());
    size_ = std::min(file_->size(), part.name().size);
  } catch (const Error& error) {
    if ((error.code() != ENOENT && !error.is_damage()) || !store_answers(store_)) throw;
  }
}

std::optional<Bytes> DamagedFile::read(Place place, FrameKind kind) {
  const ByteView frame = bytes_at(place.offset, place.size);
  try {
    return open_frame(frame, kind, seed_, place.offset);
  } catch (const Error& error) {
    if (!error.is_damage()) throw;
    return std::nullopt;
  }
}

// A checksum is bound to its frame's offset, so bytes inside a record never pass for a frame.
std::optional<DamagedFile::Frame> DamagedFile::search(uint64_t from, uint64_t limit) {
  for (uint64_t offset = from; offset < std::min(limit, size_); ++offset) {
    const std::optional<FrameGuess> guess = guess_frame(bytes_at(offset, kFrameHeaderSize));
    if (!guess) continue;
    const Place place{offset, measure_frame(bytes_at(offset, guess->max_size))};
    if (std::optional<Bytes> body = read(place, guess->kind)) {
      return Frame{guess->kind, place, std::move(*body)};
    }
  }
  return std::nullopt;
}

ByteView DamagedFile::bytes_at(uint64_t offset, size_t size) {
  if (offset < window_start_ || offset + size > window_start_ + window_.size()) {
    const uint64_t start = round_down(offset, kPageSize);
    Bytes window(std::max<size_t>(kWindow, round_up(offset + size - start, kPageSize)));
    const MutableBytes stored = MutableBytes(window).first(
        std::min<uint64_t>(window.size(), size_ - std::min(size_, start)));
    if (!stored.empty() && !try_read(start, stored, 1)) {
      for (size_t at = 0; at < stored.size(); at += kPageSize) {
        const MutableBytes sector = stored.subspan(at, std::min(kPageSize, stored.size() - at));
        if (!try_read(start + at, sector, kReadAttempts)) zero_bytes(sector);
      }
    }
    window_ = std::move(window);
    window_start_ = start;
  }
  return ByteView(window_).subspan(offset - window_start_, size);
}

bool DamagedFile::try_read(uint64_t offset, MutableBytes into, unsigned attempts) {
  for (; attempts > 0; --attempts) {
    try {
      file_->read(offset, into);
      return true;
    } catch (const Error& error) {
      if (error.is_damage()) break;
      if (error.kind() != ErrorKind::kPassing || !store_answers(store_)) throw;
    }
  }
  return false;
}

}  // namespace fosterfs::archive
