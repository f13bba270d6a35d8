// Devices that a test can break.
#pragma once

#include <string>

#include "tests/mount/process.h"

namespace fosterfs::testing {

// A sparse image file.
class Disk {
 public:
  Disk(std::string image, uint64_t size);
  virtual ~Disk() = default;

  // What fosterfs is given.
  virtual std::string path() const { return image_; }
  // Throws away its contents and its capacity.
  virtual void destroy();
  // The file that holds its bytes.
  const std::string& image() const { return image_; }

 private:
  std::string image_;
};

// A loop device, which the kernel removes when its last user has gone. Needs root.
class LoopDisk final : public Disk {
 public:
  LoopDisk(std::string image, uint64_t size);

  std::string path() const override { return path_; }
  void destroy() override;

 private:
  std::string path_;
  FileDescriptor device_;
};

// An image file that is served by the program faulty_disk.
class FaultyDisk final : public Disk {
 public:
  // The values are those of the byte that the program reads.
  enum class Fault : char {
    kNone = '-',
    kReadsFail = 'r',
    kWritesFail = 'w',
    kFlushesFail = 'f',
    kHangs = 'h',
    kSlowWrites = 's',  // About 10 MiB a second.
  };

  FaultyDisk(std::string image, uint64_t size);
  ~FaultyDisk() override;

  std::string path() const override { return mount_point_ + "/disk"; }
  void set(Fault fault);

 private:
  std::string mount_point_;
  FileDescriptor fault_;
  std::optional<Process> daemon_;
};

}  // namespace fosterfs::testing
