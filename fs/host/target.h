#pragma once

#include <memory>
#include <optional>
#include <string>

#include "fs/host/paths.h"
#include "src/io/file_device.h"
#include "src/member/superblock.h"

namespace fosterfs {

// Throws EBUSY if the bytes at `path` are in use through a loop device, or under one.
void require_no_busy_alias(const std::string& path);

// A device or image file that is about to be overwritten, by mkfs or by a replace. It is locked
// first, then examined, and only then changed.
class MemberTarget {
 public:
  // Changes nothing. Throws if `path` is in use, or neither is a device or image nor can become
  // one.
  MemberTarget(std::string path, const DeviceOptions& options);
  // Undoes make_image(), unless keep() was called.
  ~MemberTarget();
  MemberTarget(const MemberTarget&) = delete;
  MemberTarget& operator=(const MemberTarget&) = delete;

  const std::string& path() const { return path_; }
  bool is_image() const { return kind_ != PathKind::kBlockDevice; }
  // Zero for a missing image.
  uint64_t size() const { return device_ ? device_->size() : 0; }
  // Null for a missing image.
  const std::shared_ptr<Device>& device() const { return device_; }

  // Throws EEXIST if it holds a file system or the like, other than a data device of `own`.
  void require_blank(const std::optional<VolumeId>& own = std::nullopt) const;

  // Creates the image, or extends it to `bytes` if it is shorter.
  void make_image(uint64_t bytes, bool preallocate);
  // Wipes its signatures, and closes an image to other users. That cannot be undone.
  void claim() const;
  void keep() { changed_ = false; }

 private:
  void extend(uint64_t bytes, bool preallocate);

  std::string path_;
  DeviceOptions options_;
  PathKind kind_;  // as it was found
  uint64_t original_size_ = 0;
  bool changed_ = false;
  std::shared_ptr<Device> device_;
};

}  // namespace fosterfs
