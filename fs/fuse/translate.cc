#include "fs/fuse/translate.h"

#include <linux/falloc.h>

#include <array>
#include <cstdio>

namespace fosterfs {
namespace {

timespec to_timespec(Timestamp time) {
  return {.tv_sec = time.seconds, .tv_nsec = time.nanoseconds};
}

Timestamp to_timestamp(const timespec& time) {
  return {time.tv_sec, static_cast<uint32_t>(time.tv_nsec)};
}

}  // namespace

struct stat to_stat(const Attributes& attributes) {
  struct stat status{};
  status.st_ino = attributes.inode.value();
  status.st_mode = attributes.mode;
  status.st_nlink = attributes.links;
  status.st_uid = attributes.owner.uid;
  status.st_gid = attributes.owner.gid;
  status.st_rdev = attributes.device;
  status.st_size = static_cast<off_t>(attributes.size);
  status.st_blksize = kPageSize;
  status.st_blocks = static_cast<blkcnt_t>(attributes.blocks);
  status.st_atim = to_timespec(attributes.atime);
  status.st_mtim = to_timespec(attributes.mtime);
  status.st_ctim = to_timespec(attributes.ctime);
  return status;
}

// Inode numbers are never reused, so they serve as node ids and need no generation.
fuse_entry_param to_entry(const Attributes& attributes) {
  static_assert(kRootInode.value() == FUSE_ROOT_ID);
  return {.ino = attributes.inode.value(),
          .generation = 0,
          .attr = to_stat(attributes),
          .attr_timeout = attributes.lost ? 0 : kCacheSeconds,
          .entry_timeout = attributes.lost ? 0 : kCacheSeconds};
}

struct statvfs to_statvfs(const FileSystemUsage& usage) {
  struct statvfs status{};
  status.f_bsize = kPageSize;
  status.f_frsize = kPageSize;
  status.f_blocks = usage.total_pages;
  status.f_bfree = usage.free_pages;
  status.f_bavail = usage.available_pages;
  status.f_files = usage.used_inodes + usage.free_inodes;
  status.f_ffree = usage.free_inodes;
  status.f_namemax = kMaxNameSize;
  return status;
}

AttributeChange to_attribute_change(const struct stat& values, int fields) {
  const auto has = [fields](int field) { return (fields & field) != 0; };
  AttributeChange change;
  if (has(FUSE_SET_ATTR_MODE)) change.mode = values.st_mode;
  if (has(FUSE_SET_ATTR_UID)) change.uid = values.st_uid;
  if (has(FUSE_SET_ATTR_GID)) change.gid = values.st_gid;
  if (has(FUSE_SET_ATTR_SIZE)) change.size = static_cast<uint64_t>(values.st_size);
  if (has(FUSE_SET_ATTR_ATIME)) change.atime = to_timestamp(values.st_atim);
  if (has(FUSE_SET_ATTR_MTIME)) change.mtime = to_timestamp(values.st_mtim);
  if (has(FUSE_SET_ATTR_ATIME_NOW)) change.atime = AttributeChange::kNow;
  if (has(FUSE_SET_ATTR_MTIME_NOW)) change.mtime = AttributeChange::kNow;
  if (has(FUSE_SET_ATTR_KILL_SUID)) change.set_id = SetIdBits::kClear;
  return change;
}

RenameOptions to_rename_options(unsigned flags, Owner caller) {
  RenameOptions options;
  if ((flags & RENAME_WHITEOUT) != 0) options.whiteout = caller;
  switch (flags & ~unsigned{RENAME_WHITEOUT}) {
    case 0:
      break;
    case RENAME_NOREPLACE:
      options.mode = RenameMode::kNoReplace;
      break;
    case RENAME_EXCHANGE:
      options.mode = RenameMode::kExchange;
      break;
    default:
      fail(EINVAL, "unknown rename flags {:#x}", flags);
  }
  return options;
}

FallocateOptions to_fallocate_options(int mode) {
  const bool keep_size = (mode & FALLOC_FL_KEEP_SIZE) != 0;
  switch (mode & ~FALLOC_FL_KEEP_SIZE) {
    case 0:
      return {FallocateMode::kReserve, keep_size};
    case FALLOC_FL_PUNCH_HOLE:
      return {FallocateMode::kPunch, keep_size};
    case FALLOC_FL_ZERO_RANGE:
      return {FallocateMode::kZero, keep_size};
    default:
      fail(EOPNOTSUPP, "fallocate mode {:#x} is not supported", mode);
  }
}

int to_errno(const Error& error) {
  static constexpr std::array kAboutTheRequest{
      E2BIG,  EACCES,  EEXIST,    EFBIG,  EINVAL, EISDIR,     ELOOP, EMLINK, ENAMETOOLONG, ENODATA,
      ENOENT, ENOTDIR, ENOTEMPTY, ENOTTY, ENXIO,  EOPNOTSUPP, EPERM, ERANGE, ESTALE,       EXDEV};
  const int code = error.code();
  // The daemon's lack of descriptors or threads is none of the program's own.
  if (error.is_shortage()) return code == ENOSPC || code == EDQUOT ? code : ENOMEM;
  if (code == EROFS) return code;
  const bool refused = error.kind() == ErrorKind::kBadRequest;
  return refused && std::ranges::count(kAboutTheRequest, code) != 0 ? code : EIO;
}

}  // namespace fosterfs
