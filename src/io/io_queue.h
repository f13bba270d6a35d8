// Two ways to do a batch of I/O and give up on it after a time.
#pragma once

#include <sys/uio.h>

#include <memory>
#include <span>
#include <vector>

#include "src/io/deadline.h"
#include "src/io/device_file.h"

namespace fosterfs {

// One system call's worth of I/O.
struct IoRequest {
  enum class Kind : uint8_t { kRead, kWrite, kDurableWrite, kFlush };

  Kind kind = Kind::kFlush;
  uint64_t offset = 0;
  std::vector<iovec> buffers;
  // The bytes transferred, or minus an errno value.
  int64_t result = 0;
};

// For one thread at a time. Destroying it never waits for I/O.
class IoQueue {
 public:
  static constexpr size_t kDepth = 128;

  virtual ~IoQueue() = default;
  virtual bool is_io_uring() const = 0;
  // Does up to kDepth requests and sets their results. Returns false if the deadline came first.
  // The queue is then useless, and the kernel may go on using the buffers for any length of time.
  virtual bool run(const std::shared_ptr<const DeviceFile>& file, std::span<IoRequest> requests,
                   const Deadline& deadline) = 0;
};

// Submits and waits in one system call, on the caller's thread. Null if the kernel refuses. A
// request for which the kernel had no thread or no memory ends with ECANCELED, EAGAIN or ENOMEM.
std::unique_ptr<IoQueue> make_uring_queue();
// Hands the requests to a thread of its own, since a plain system call cannot be given up on. While
// no thread is to be had, it makes the calls itself, with no deadline.
std::unique_ptr<IoQueue> make_thread_queue();

}  // namespace fosterfs
