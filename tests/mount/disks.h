// Devices that a test can break.
#pragma once

#include <array>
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
class LoopDevice {
 public:
  explicit LoopDevice(const std::string& backing_file);

  const std::string& path() const { return path_; }
  int fd() const { return device_.get(); }

 private:
  std::string path_;
  FileDescriptor device_;
};

class LoopDisk final : public Disk {
 public:
  using Disk::Disk;

  std::string path() const override { return device_.path(); }
  void destroy() override;

 private:
  LoopDevice device_{image()};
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
    kSlowWrites = 's',        // About 10 MiB a second.
    kDropsWrites = 'd',       // And says that they succeeded.
    kCutsPowerInFlush = 'c',  // In the next one that has something to make durable.
  };

  static constexpr size_t kSectorSize = 512;
  // What a sector held before a write that no flush has covered yet.
  struct OldSector {
    uint64_t offset;
    std::array<char, kSectorSize> bytes;
  };

  // A disk with a `power_switch` lists OldSectors in undo_file(), and fails all I/O while that
  // switch, a file, is not empty.
  FaultyDisk(std::string image, uint64_t size, const std::string& power_switch = "");
  ~FaultyDisk() override;

  std::string path() const override { return mount_point_ + "/disk"; }
  std::string undo_file() const { return image() + ".undo"; }
  void set(Fault fault);

 private:
  std::string mount_point_;
  FileDescriptor fault_;
  std::optional<Process> daemon_;
};

}  // namespace fosterfs::testing
