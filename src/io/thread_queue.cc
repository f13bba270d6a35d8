#include <cerrno>

#include "src/base/sync.h"
#include "src/io/io_queue.h"
#include "src/io/thread.h"

namespace fosterfs {
namespace {

int64_t perform(int fd, const IoRequest& request) {
  const iovec* buffers = request.buffers.data();
  const auto count = static_cast<int>(request.buffers.size());
  const auto offset = static_cast<off_t>(request.offset);
  int64_t result = 0;
  switch (request.kind) {
    case IoRequest::Kind::kRead:
      result = preadv(fd, buffers, count, offset);
      break;
    case IoRequest::Kind::kWrite:
      result = pwritev(fd, buffers, count, offset);
      break;
    case IoRequest::Kind::kDurableWrite:
      result = pwritev2(fd, buffers, count, offset, RWF_DSYNC);
      break;
    case IoRequest::Kind::kFlush:
      result = fdatasync(fd);
      break;
  }
  return result < 0 ? -errno : result;
}

// Shared by a queue and its thread, which outlives the queue if an I/O hangs.
class Mailbox {
 public:
  bool run(const std::shared_ptr<const DeviceFile>& file, std::span<IoRequest> requests,
           const Deadline& deadline) {
    const MutexLock lock(mutex_);
    requests_.assign(requests.begin(), requests.end());
    file_ = file;
    changed_.notify_all();
    while (file_ && !deadline.passed()) changed_.wait_for(mutex_, deadline.left());
    if (file_) {
      closed_ = true;
      return false;
    }
    for (size_t i = 0; i < requests.size(); ++i) requests[i].result = requests_[i].result;
    return true;
  }

  void serve() {
    const MutexLock lock(mutex_);
    while (!closed_) {
      if (!file_) {
        changed_.wait(mutex_);
        continue;
      }
      const int fd = file_->fd();
      for (IoRequest& request : requests_) {
        mutex_.unlock();
        request.result = perform(fd, request);
        mutex_.lock();
        if (closed_) return;
      }
      file_ = nullptr;
      changed_.notify_all();
    }
  }

  void close() {
    const MutexLock lock(mutex_);
    closed_ = true;
    changed_.notify_all();
  }

 private:
  Mutex mutex_{LockRank::kMailbox};
  CondVar changed_;
  // Set while there is work. It keeps the descriptor from being closed, and its number reused.
  std::shared_ptr<const DeviceFile> file_ FOSTERFS_GUARDED_BY(mutex_);
  std::vector<IoRequest> requests_ FOSTERFS_GUARDED_BY(mutex_);
  bool closed_ FOSTERFS_GUARDED_BY(mutex_) = false;
};

class ThreadQueue final : public IoQueue {
 public:
  // In a forked child the thread does not exist, and its mutex may be locked for ever.
  ~ThreadQueue() override {
    if (getpid() == process_) mailbox_->close();
  }

  bool is_io_uring() const override { return false; }

  bool run(const std::shared_ptr<const DeviceFile>& file, std::span<IoRequest> requests,
           const Deadline& deadline) override {
    if (!has_thread_) {
      has_thread_ = try_start_thread("device-io", [mailbox = mailbox_] { mailbox->serve(); });
    }
    if (has_thread_) return mailbox_->run(file, requests, deadline);
    for (IoRequest& request : requests) request.result = perform(file->fd(), request);
    return true;
  }

 private:
  const std::shared_ptr<Mailbox> mailbox_ = std::make_shared<Mailbox>();
  const pid_t process_ = getpid();
  bool has_thread_ = false;
};

}  // namespace

std::unique_ptr<IoQueue> make_thread_queue() { return std::make_unique<ThreadQueue>(); }

}  // namespace fosterfs
