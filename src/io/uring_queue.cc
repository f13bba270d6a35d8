#include <liburing.h>

#include "src/base/error.h"
#include "src/io/io_queue.h"

namespace fosterfs {
namespace {

void prepare(io_uring_sqe* entry, int fd, const IoRequest& request) {
  const iovec* buffers = request.buffers.data();
  const auto count = static_cast<unsigned>(request.buffers.size());
  switch (request.kind) {
    case IoRequest::Kind::kRead:
      io_uring_prep_readv(entry, fd, buffers, count, request.offset);
      break;
    case IoRequest::Kind::kWrite:
      io_uring_prep_writev(entry, fd, buffers, count, request.offset);
      break;
    case IoRequest::Kind::kDurableWrite:
      io_uring_prep_writev2(entry, fd, buffers, count, request.offset, RWF_DSYNC);
      break;
    case IoRequest::Kind::kFlush:
      io_uring_prep_fsync(entry, fd, IORING_FSYNC_DATASYNC);
      break;
  }
}

class UringQueue final : public IoQueue {
 public:
  // COOP_TASKRUN spares an interrupt for each completion. Kernels before 5.19 refuse it.
  UringQueue()
      : open_(io_uring_queue_init(kDepth, &ring_, IORING_SETUP_COOP_TASKRUN) == 0 ||
              io_uring_queue_init(kDepth, &ring_, 0) == 0) {}

  ~UringQueue() override {
    if (open_) io_uring_queue_exit(&ring_);
  }

  // Before 5.11, a wait has no timeout of its own.
  bool usable() const { return open_ && (ring_.features & IORING_FEAT_EXT_ARG) != 0; }
  bool is_io_uring() const override { return true; }

  bool run(const std::shared_ptr<const DeviceFile>& file, std::span<IoRequest> requests,
           const Deadline& deadline) override {
    for (size_t i = 0; i < requests.size(); ++i) {
      io_uring_sqe* entry = io_uring_get_sqe(&ring_);
      FOSTERFS_CHECK(entry != nullptr);
      prepare(entry, file->fd(), requests[i]);
      io_uring_sqe_set_data64(entry, i);
    }
    for (size_t pending = requests.size();;) {
      const bool waited = submit_and_wait(pending, deadline.left());
      pending -= collect(requests);
      if (pending == 0) return true;
      if (!waited || deadline.passed()) return false;
    }
  }

 private:
  // May return early. Returns false if the ring is broken.
  bool submit_and_wait(size_t count, Duration limit) {
    const auto seconds = std::chrono::floor<std::chrono::seconds>(limit);
    __kernel_timespec timeout{.tv_sec = seconds.count(), .tv_nsec = (limit - seconds).count()};
    io_uring_cqe* first = nullptr;
    const int result = io_uring_submit_and_wait_timeout(
        &ring_, &first, static_cast<unsigned>(count), &timeout, nullptr);
    return result >= 0 || result == -ETIME || result == -EINTR || result == -EAGAIN ||
           result == -EBUSY || result == -ENOMEM;
  }

  size_t collect(std::span<IoRequest> requests) {
    size_t count = 0;
    for (io_uring_cqe* done = nullptr; io_uring_peek_cqe(&ring_, &done) == 0; ++count) {
      requests[io_uring_cqe_get_data64(done)].result = done->res;
      io_uring_cqe_seen(&ring_, done);
    }
    return count;
  }

  io_uring ring_{};
  const bool open_;
};

}  // namespace

std::unique_ptr<IoQueue> make_uring_queue() {
  auto queue = std::make_unique<UringQueue>();
  if (!queue->usable()) return nullptr;
  return queue;
}

}  // namespace fosterfs
