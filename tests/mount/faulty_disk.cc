// faulty_disk IMAGE FAULT_FILE MOUNT_POINT
//
// Serves IMAGE as MOUNT_POINT/disk, misbehaving as the first byte of FAULT_FILE says.
#define FUSE_USE_VERSION 312
#include <fuse.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <mutex>
#include <string_view>
#include <thread>

#include "tests/mount/disks.h"

namespace {

using Fault = fosterfs::testing::FaultyDisk::Fault;

int image = -1;
int fault_file = -1;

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
  if (current_fault() == Fault::kReadsFail) return -EIO;
  return result_of(::pread(image, bytes, size, offset));
}

int write_disk(const char* /*path*/, const char* bytes, size_t size, off_t offset,
               fuse_file_info* /*file*/) {
  const Fault fault = current_fault();
  if (fault == Fault::kWritesFail) return -EIO;
  if (fault == Fault::kSlowWrites) {
    static std::mutex one_at_a_time;
    const std::lock_guard lock(one_at_a_time);
    std::this_thread::sleep_for(std::chrono::nanoseconds(100) * size);
  }
  return result_of(::pwrite(image, bytes, size, offset));
}

// No test cuts the machine's power, so the image needs no real flush.
int flush_disk(const char* /*path*/, int /*data_only*/, fuse_file_info* /*file*/) {
  return current_fault() == Fault::kFlushesFail ? -EIO : 0;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  image = ::open(argv[1], O_RDWR | O_CLOEXEC);
  fault_file = ::open(argv[2], O_RDONLY | O_CLOEXEC);
  if (image < 0 || fault_file < 0) return 1;

  fuse_operations operations{};
  operations.getattr = get_attributes;
  operations.open = open_disk;
  operations.read = read_disk;
  operations.write = write_disk;
  operations.fsync = flush_disk;
  std::string foreground = "-f";
  std::array<char*, 4> arguments{argv[0], foreground.data(), argv[3], nullptr};
  return fuse_main(3, arguments.data(), &operations, nullptr);
}
