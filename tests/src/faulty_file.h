#pragma once

#include <sys/types.h>

#include <array>
#include <atomic>

#include "src/base/bytes.h"
#include "tests/support/temp_dir.h"

namespace fosterfs::testing {

// A file that a child process serves through FUSE, so that real I/O on it can be made to hang, fail
// or fall short.
class FaultyFile {
 public:
  static constexpr uint64_t kSize = kMiB;

  // In memory that the two processes share.
  struct State {
    std::atomic<bool> hold{false};  // reads, writes and flushes wait while this is set
    std::atomic<int> error{0};
    std::atomic<size_t> most_bytes{kSize};  // that one read or write transfers
    std::atomic<int> flushes{0};
    std::array<uint8_t, kSize> content{};
  };

  FaultyFile();
  ~FaultyFile();
  FaultyFile(const FaultyFile&) = delete;
  FaultyFile& operator=(const FaultyFile&) = delete;

  std::string path() const { return mount_point_.path("image"); }
  State* operator->() const { return state_; }

 private:
  void stop();

  TempDir mount_point_;
  State* state_ = nullptr;
  pid_t server_ = -1;
};

}  // namespace fosterfs::testing
