#include "tests/src/faulty_file.h"

#define FUSE_USE_VERSION 31
#include <fuse.h>
#include <fuse_lowlevel.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstring>

#include "src/base/error.h"
#include "src/io/deadline.h"

namespace fosterfs::testing {
namespace {

FaultyFile::State& state() {
  return *static_cast<FaultyFile::State*>(fuse_get_context()->private_data);
}

// Returns zero, or minus the errno value to fail with.
int admit() {
  fuse_session* session = fuse_get_session(fuse_get_context()->fuse);
  while (state().hold && fuse_session_exited(session) == 0) usleep(1000);
  return -state().error;
}

size_t allowed(size_t size, off_t offset) {
  return std::min({size, state().most_bytes.load(), FaultyFile::kSize - offset});
}

fuse_operations operations() {
  fuse_operations table{};
  table.getattr = [](const char* path, struct stat* status, fuse_file_info*) {
    status->st_mode = std::string_view(path) == "/" ? S_IFDIR | 0700 : S_IFREG | 0600;
    status->st_nlink = 1;
    status->st_size = FaultyFile::kSize;
    return 0;
  };
  table.open = [](const char*, fuse_file_info* file) {
    file->direct_io = 1;  // so that the kernel passes short transfers on
    return 0;
  };
  table.read = [](const char*, char* into, size_t size, off_t offset, fuse_file_info*) {
    if (const int error = admit(); error != 0) return error;
    std::memcpy(into, &state().content[offset], allowed(size, offset));
    return static_cast<int>(allowed(size, offset));
  };
  table.write = [](const char*, const char* from, size_t size, off_t offset, fuse_file_info*) {
    if (const int error = admit(); error != 0) return error;
    std::memcpy(&state().content[offset], from, allowed(size, offset));
    return static_cast<int>(allowed(size, offset));
  };
  table.fsync = [](const char*, int, fuse_file_info*) {
    ++state().flushes;
    return admit();
  };
  return table;
}

// SIGTERM makes libfuse unmount and return.
[[noreturn]] void serve(std::string mount_point, FaultyFile::State* shared) {
  prctl(PR_SET_PDEATHSIG, SIGTERM);
  std::string name = "faulty-file";
  std::string foreground = "-f";
  std::string one_thread = "-s";
  std::array arguments{name.data(), foreground.data(), one_thread.data(), mount_point.data()};
  const fuse_operations table = operations();
  _exit(fuse_main(arguments.size(), arguments.data(), &table, shared));
}

}  // namespace

FaultyFile::FaultyFile() {
  void* memory =
      mmap(nullptr, sizeof(State), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) fail_errno("cannot map shared memory");
  state_ = new (memory) State;
  server_ = fork();
  if (server_ < 0) fail_errno("cannot fork");
  if (server_ == 0) serve(mount_point_.path(), state_);

  for (const Deadline deadline(std::chrono::seconds(20)); access(path().c_str(), F_OK) != 0;) {
    if (deadline.passed()) {
      stop();
      fail(ENODEV, "cannot mount {}; this test needs /dev/fuse", mount_point_.path());
    }
    usleep(1000);
  }
}

FaultyFile::~FaultyFile() { stop(); }

// The signal is repeated because libfuse misses one that comes just before it waits.
void FaultyFile::stop() {
  while (waitpid(server_, nullptr, WNOHANG) == 0) {
    kill(server_, SIGTERM);
    usleep(50'000);
  }
  munmap(state_, sizeof(State));
}

}  // namespace fosterfs::testing
