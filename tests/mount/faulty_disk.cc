// faulty_disk MOUNT_POINT IMAGE FAULT_FILE [POWER_SWITCH UNDO_FILE]
//
// Serves IMAGE as MOUNT_POINT/disk, misbehaving as the first byte of FAULT_FILE says. FaultyDisk in
// disks.h describes the other two files.
#define FUSE_USE_VERSION 312
#include <fuse.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <mutex>
#include <span>
#include <string_view>
#include <thread>

#include "tests/mount/disks.h"

namespace {

using fosterfs::testing::FaultyDisk;
using Fault = FaultyDisk::Fault;

int image = -1;
int fault_file = -1;
int power_switch = -1;
int undo_file = -1;
// Keeps the image and the undo file in step.
std::mutex write_mutex;

bool is_empty(int file) { return ::lseek(file, 0, SEEK_END) <= 0; }
bool has_power() { return is_empty(power_switch); }

bool record_old_sectors(off_t offset, size_t size) {
  std::vector<FaultyDisk::OldSector> sectors(size / FaultyDisk::kSectorSize);
  for (FaultyDisk::OldSector& sector : sectors) {
    sector.offset = offset;
    if (::pread(image, sector.bytes.data(), sector.bytes.size(), offset) < 0) return false;
    offset += FaultyDisk::kSectorSize;
  }
  const auto bytes = std::as_bytes(std::span(sectors));
  return size % FaultyDisk::kSectorSize == 0 &&
         ::write(undo_file, bytes.data(), bytes.size()) == std::ssize(bytes);
}

// Does not return while the disk hangs.
Fault current_fault() {
  Fault fault = Fault::kNone;
  while (::pread(fault_file, &fault, 1, 0) == 1 && fault == Fault::kHangs) {
    std::this_thread::sleep_for(std::chrono::milliseconds(10));
  }
  return fault;
}

int result_of(ssize_t count) { return count < 0 ? -errno : static_cast<int>(count); }

int get_attributes(const char* path, struct stat* status, fuse_file_info* /*file*/) {
  if (std::string_view(path) == "/disk") return result_of(::fstat(image, status));
  if (std::string_view(path) != "/") return -ENOENT;
  status->st_mode = S_IFDIR | 0755;
  status->st_nlink = 2;
  return 0;
}

int open_disk(const char* /*path*/, fuse_file_info* file) {
  file->direct_io = 1;
  return 0;
}

int read_disk(const char* /*path*/, char* bytes, size_t size, off_t offset,
              fuse_file_info* /*file*/) {
  if (current_fault() == Fault::kReadsFail || !has_power()) return -EIO;
  return result_of(::pread(image, bytes, size, offset));
}

int write_disk(const char* /*path*/, const char* bytes, size_t size, off_t offset,
               fuse_file_info* /*file*/) {
  const Fault fault = current_fault();
  const std::lock_guard lock(write_mutex);
  if (fault == Fault::kWritesFail || !has_power()) return -EIO;
  if (fault == Fault::kDropsWrites) return static_cast<int>(size);
  if (fault == Fault::kSlowWrites)
    std::this_thread::sleep_for(std::chrono::nanoseconds(100) * size);
  if (undo_file >= 0 && !record_old_sectors(offset, size)) return -EIO;
  return result_of(::pwrite(image, bytes, size, offset));
}

// No test cuts the machine's power, so the image needs no real flush.
int flush_disk(const char* /*path*/, int /*data_only*/, fuse_file_info* /*file*/) {
  const Fault fault = current_fault();
  if (fault == Fault::kFlushesFail) return -EIO;
  if (undo_file < 0) return 0;
  const std::lock_guard lock(write_mutex);
  if (fault == Fault::kCutsPowerInFlush && !is_empty(undo_file) &&
      ::ftruncate(power_switch, 1) != 0) {
    return -errno;
  }
  return has_power() ? result_of(::ftruncate(undo_file, 0)) : -EIO;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4 && argc != 6) return 2;
  image = ::open(argv[2], O_RDWR | O_CLOEXEC);
  fault_file = ::open(argv[3], O_RDONLY | O_CLOEXEC);
  if (image < 0 || fault_file < 0) return 1;
  if (argc == 6) {
    power_switch = ::open(argv[4], O_WRONLY | O_CLOEXEC);
    undo_file = ::open(argv[5], O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    if (power_switch < 0 || undo_file < 0) return 1;
  }

  fuse_operations operations{};
  operations.getattr = get_attributes;
  operations.open = open_disk;
  operations.read = read_disk;
  operations.write = write_disk;
  operations.fsync = flush_disk;
  std::string foreground = "-f";
  std::array<char*, 4> arguments{argv[0], foreground.data(), argv[1], nullptr};
  return fuse_main(3, arguments.data(), &operations, nullptr);
}
