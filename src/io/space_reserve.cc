#include "src/io/space_reserve.h"

#include <fcntl.h>

#include <cerrno>

namespace fosterfs {
namespace {

// Enough for the runs of many deletes, and for the fold that frees what they deleted.
constexpr size_t kPieces = 8;
constexpr uint64_t kLargestPiece = 16 * kMiB;
constexpr uint64_t kSmallestPiece = 64 * kKiB;
// All pieces together take at most a quarter of what is free.
constexpr uint64_t kPieceShare = 4 * kPieces;

}  // namespace

int SpaceReserve::add_piece(uint64_t bytes) {
  FileDescriptor file(openat(directory_, ".", O_TMPFILE | O_WRONLY | O_CLOEXEC, 0600));
  if (!file || fallocate(file.get(), 0, 0, static_cast<off_t>(bytes)) != 0) return errno;
  pieces_.push_back({std::move(file), bytes});
  held_ += bytes;
  return 0;
}

uint64_t SpaceReserve::available(uint64_t free) {
  if (!is_kept_) return free;
  const MutexLock lock(mutex_);
  const uint64_t total = free + held_;
  const uint64_t piece = round_down(std::min(total / kPieceShare, kLargestPiece), kPageSize);
  // Those that were taken when room was scarce make way for larger ones.
  if (!pieces_.empty() && pieces_.front().bytes < piece / 2) {
    held_ -= pieces_.front().bytes;
    pieces_.erase(pieces_.begin());
  }
  while (pieces_.size() < kPieces && piece >= kSmallestPiece && held_ + piece <= total / 2) {
    const int code = add_piece(piece);
    if (code == EDQUOT) return held_;
    if (code == EOPNOTSUPP || code == EISDIR)
      is_kept_ = false;  // no unnamed files, or no fallocate
    if (code != 0) break;
  }
  return total;
}

bool SpaceReserve::give_up_piece(int code) {
  if (code != ENOSPC && code != EDQUOT && code != EMFILE && code != ENFILE) return false;
  const MutexLock lock(mutex_);
  if (pieces_.empty()) return false;
  // Some file systems free an unnamed file's blocks only a while after it is closed.
  [[maybe_unused]] const int emptied = ftruncate(pieces_.back().file.get(), 0);
  held_ -= pieces_.back().bytes;
  pieces_.pop_back();
  return true;
}

}  // namespace fosterfs
