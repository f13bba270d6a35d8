#include "src/io/space_reserve.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <array>
#include <numeric>

#include "src/base/bytes.h"
#include "src/base/error.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {
namespace {

// The reserve is taken below the first, and given back above the second.
constexpr uint64_t kScarce = 8 * kGiB;
constexpr uint64_t kPlentiful = 16 * kGiB;

// Enough for the runs of many deletes, and for the fold that frees what they deleted.
uint64_t reserve_for(uint64_t disk_bytes) {
  return std::clamp(disk_bytes / 16, std::min(disk_bytes / 4, 16 * kMiB), 256 * kMiB);
}

std::string name_of(size_t piece) { return fmt::format("{}{}", SpaceReserve::kPrefix, piece); }

}  // namespace

uint64_t SpaceReserve::size_of(size_t piece) const {
  struct stat status{};
  if (fstatat(directory_, name_of(piece).c_str(), &status, AT_SYMLINK_NOFOLLOW) != 0) return 0;
  return static_cast<uint64_t>(status.st_blocks) * 512;
}

int SpaceReserve::fill(size_t piece, uint64_t bytes) const {
  constexpr int kFlags = O_WRONLY | O_CREAT | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
  const FileDescriptor file(openat(directory_, name_of(piece).c_str(), kFlags, 0600));
  if (!file) return errno;
  return fallocate(file.get(), FALLOC_FL_KEEP_SIZE, 0, static_cast<off_t>(bytes)) == 0 ? 0 : errno;
}

bool SpaceReserve::remove(size_t piece) const {
  return unlinkat(directory_, name_of(piece).c_str(), 0) == 0;
}

uint64_t SpaceReserve::available(const struct statvfs& disk) {
  const uint64_t size = uint64_t{disk.f_blocks} * disk.f_frsize;
  const uint64_t free = uint64_t{disk.f_bavail} * disk.f_frsize;
  // Some file systems have no fixed number of inodes, and give zero for it.
  const bool lacks_inodes = disk.f_files != 0 && disk.f_favail < 2 * kPieces;
  if (free > kPlentiful && !may_hold_) return free;
  const MutexLock lock(mutex_);
  std::array<uint64_t, kPieces> sizes{};
  for (size_t piece = 0; piece < kPieces; ++piece) sizes.at(piece) = size_of(piece);
  uint64_t held = std::accumulate(sizes.begin(), sizes.end(), uint64_t{0});
  const uint64_t total = free + held;
  const uint64_t each = round_up(reserve_for(size) / kPieces, kPageSize);
  wanted_ = is_kept_ && total <= kScarce ? each * kPieces : held;
  for (size_t piece = 0; piece < kPieces && is_kept_; ++piece) {
    if (total > kPlentiful && sizes.at(piece) > 0) remove(piece);
    if (total > kScarce || sizes.at(piece) >= each / 2) continue;
    // The next write would only have to give it up again.
    if (lacks_inodes || held + (2 * each) > total) break;
    const int code = fill(piece, each);
    may_hold_ = true;
    if (code == EDQUOT) return held;
    // Some file systems cannot reserve space, and some only pretend to.
    if (code == EOPNOTSUPP || (code == 0 && size_of(piece) < each / 2)) {
      remove(piece);
      is_kept_ = false;
    }
    if (code != 0) break;
    held += each - sizes.at(piece);
  }
  may_hold_ = total <= kPlentiful || !is_kept_;
  return disk.f_files != 0 && disk.f_favail == 0 ? held : total;
}

bool SpaceReserve::give_up_piece(int code) {
  if (code != ENOSPC && code != EDQUOT) return false;
  const MutexLock lock(mutex_);
  for (size_t piece = kPieces; piece-- > 0;) {
    if (remove(piece)) return true;
  }
  errno = code;
  return false;
}

}  // namespace fosterfs
