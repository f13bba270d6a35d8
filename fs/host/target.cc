#include "fs/host/target.h"

#include <fcntl.h>
#include <unistd.h>

#include "fs/host/signature.h"
#include "fs/host/topology.h"
#include "src/base/error.h"
#include "src/io/file_descriptor.h"

namespace fosterfs {
namespace {

void require_room_for_image(const std::string& path) {
  if (path.size() > kMaxMemberPath) {
    fail(ENAMETOOLONG, "{}: a member's path may have at most {} bytes", path, kMaxMemberPath);
  }
  // A mistyped device name must not become an image in memory.
  if (is_device_path(path))
    fail(ENOENT, "there is no device {}; lsblk lists those there are", path);
  if (path_kind(parent_of(path)) != PathKind::kDirectory) {
    fail(ENOENT, "cannot create {}: there is no folder {}", path, parent_of(path));
  }
}

[[noreturn]] void refuse_content(const std::string& path, const std::string& content) {
  fail(EEXIST, "{} holds {}; use -f to overwrite it", path, content);
}

}  // namespace

void require_no_busy_alias(const std::string& path) {
  for (const std::string& alias : loop_aliases(path)) {
    try {
      open_device(alias, {.read_only = true, .lock_wait = std::chrono::seconds(1)});
    } catch (const Error& error) {
      // A user who may not open the alias cannot learn more about it.
      if (error.code() == EBUSY) fail(EBUSY, "{} is in use as {}", path, alias);
    }
  }
}

MemberTarget::MemberTarget(std::string path, const DeviceOptions& options)
    : path_(std::move(path)), options_(options), kind_(path_kind(path_)) {
  if (kind_ == PathKind::kMissing) {
    require_room_for_image(path_);
    return;
  }
  if (kind_ != PathKind::kFile && kind_ != PathKind::kBlockDevice) {
    fail(ENOTBLK, "{} is neither a block device nor an image file", path_);
  }
  device_ = open_device(path_, options_);
  require_no_busy_alias(path_);
  original_size_ = device_->size();
}

MemberTarget::~MemberTarget() {
  if (!changed_) return;
  // The failure that led here is the one to report.
  std::ignore = kind_ == PathKind::kMissing
                    ? ::unlink(path_.c_str())
                    : ::truncate(path_.c_str(), static_cast<off_t>(original_size_));
}

void MemberTarget::require_blank(const std::optional<VolumeId>& own) const {
  if (size() == 0) return;
  std::optional<Superblock> found;
  try {
    found = read_superblock(*device_).newest;
  } catch (const Error& error) {
    if (error.code() == kDamaged) refuse_content(path_, "a damaged fosterfs member");
    if (error.code() == ENOTSUP) refuse_content(path_, "a member of a newer fosterfs");
    if (error.code() != EMEDIUMTYPE) throw;
  }
  if (found && (found->volume != own || found->role != Role::kData)) {
    refuse_content(path_, fmt::format("the {} of fosterfs volume {}", role_name(found->role),
                                      found->volume.to_string()));
  }
  if (found) return;
  if (const std::string signature = foreign_signature(path_); !signature.empty()) {
    refuse_content(path_, signature);
  }
}

void MemberTarget::make_image(uint64_t bytes, bool preallocate) {
  FOSTERFS_CHECK(is_image());
  if (size() >= bytes) return;
  if (kind_ == PathKind::kMissing) {
    create_image(path_, bytes, preallocate);
    changed_ = true;
  } else {
    changed_ = true;
    extend(bytes, preallocate);
  }
  // A Device keeps the size that it was opened with.
  device_.reset();
  device_ = open_device(path_, options_);
}

void MemberTarget::claim() const {
  make_private(path_);
  wipe_signatures(path_);
}

void MemberTarget::extend(uint64_t bytes, bool preallocate) {
  const FileDescriptor fd(::open(path_.c_str(), O_WRONLY | O_CLOEXEC));
  const auto length = static_cast<off_t>(bytes);
  if (!fd || ::ftruncate(fd.get(), length) != 0) fail_errno("cannot extend {}", path_);
  if (const int code = preallocate ? ::posix_fallocate(fd.get(), 0, length) : 0; code != 0) {
    fail(code, "cannot allocate {}: {}", path_, describe_errno(code));
  }
  if (::fsync(fd.get()) != 0) fail_errno("cannot flush {}", path_);
}

}  // namespace fosterfs
