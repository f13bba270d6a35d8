#pragma once

#include <sys/stat.h>

#include <atomic>

#include "src/io/deadline.h"
#include "src/io/file_descriptor.h"
#include "src/io/file_device.h"

namespace fosterfs {

// A block device or an image file, open and locked.
class DeviceFile {
 public:
  DeviceFile(std::string path, const DeviceOptions& options);

  const std::string& path() const { return path_; }
  uint64_t size() const { return size_; }
  bool is_image() const { return S_ISREG(identity_.st_mode); }
  bool direct_io() const { return direct_io_; }
  // Whether RWF_DSYNC is enough to make a write durable.
  bool has_durable_writes() const { return durable_writes_; }
  bool on_fuse() const { return on_fuse_; }
  int fd() const { return io_.get(); }

  // How the device has gone, or nothing if it is still there. Cheap, and does no I/O.
  std::string_view absence() const;

  // As in Device, but each waits for as long as the host's file system takes.
  void grow(uint64_t bytes);
  void discard(uint64_t offset, uint64_t bytes) const;
  bool allocate(uint64_t bytes) const;
  // Asks the host anew for what room() returns.
  void measure_room();
  uint64_t room() const { return room_; }

  // Makes a writer's lock last until the kernel has finished all I/O on fd().
  void tie_lock_to_io();

 private:
  // Opens the path once more. Returns no descriptor if that fails with `tolerated`.
  FileDescriptor open_again(int flags, int tolerated = 0) const;
  void lock(Duration wait);
  uint64_t measure() const;

  const std::string path_;
  const bool read_only_;
  struct stat identity_{};
  // The locks have descriptors of their own. io_uring may hold on to io_ for a moment after an I/O
  // has completed, and the device must be free as soon as it is closed.
  FileDescriptor lock_;
  FileDescriptor claim_;
  FileDescriptor io_;
  std::atomic<uint64_t> size_ = 0;
  std::atomic<uint64_t> room_ = kUnlimitedRoom;
  bool direct_io_ = false;
  bool durable_writes_ = false;
  bool on_fuse_ = false;
};

}  // namespace fosterfs
