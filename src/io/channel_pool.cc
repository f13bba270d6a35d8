#include "src/io/channel_pool.h"

#include <pthread.h>
#include <sys/mman.h>

#include <atomic>

#include "src/base/error.h"

namespace fosterfs {
namespace {

// Goes up in a forked child. Unlike getpid(), it costs no system call.
unsigned fork_count() {
  static std::atomic<unsigned> count{0};
  static const int kRegistered = pthread_atfork(nullptr, nullptr, [] { ++count; });
  FOSTERFS_CHECK(kRegistered == 0);
  return count;
}

uint8_t* map_memory(size_t size) {
  void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) fail_errno("cannot allocate a buffer for reads");
  return static_cast<uint8_t*>(memory);
}

}  // namespace

Channel::Channel(bool try_io_uring)
    : ring_(try_io_uring ? make_uring_queue() : nullptr), landing_(map_memory(kLandingSize)) {}

IoQueue& Channel::plain_queue() {
  if (!plain_) plain_ = make_thread_queue();
  return *plain_;
}

Channel::~Channel() {
  if (abandoned_) {
    madvise(landing_, kLandingSize, MADV_DONTNEED);
  } else {
    munmap(landing_, kLandingSize);
  }
}

ChannelPool::ChannelPool(bool try_io_uring)
    : try_io_uring_(try_io_uring), forks_seen_(fork_count()) {
  idle_.reserve(kMostChannels);
}

ChannelPool::Lease ChannelPool::borrow() {
  const MutexLock lock(mutex_);
  // An inherited ring is still the parent's too, and an inherited thread does not exist.
  if (std::exchange(forks_seen_, fork_count()) != fork_count()) idle_.clear();
  while (idle_.empty()) {
    if (lent_ < kMostChannels) {
      try {
        idle_.push_back(std::make_unique<Channel>(try_io_uring_));
        break;
      } catch (const std::exception&) {
        if (lent_ == 0) throw;
      }
    }
    returned_.wait(mutex_);
  }
  Lease lease(idle_.back().release(), {this});
  idle_.pop_back();
  ++lent_;
  return lease;
}

void ChannelPool::give_back(std::unique_ptr<Channel> channel) {
  const MutexLock lock(mutex_);
  if (!channel->abandoned()) idle_.push_back(std::move(channel));
  --lent_;
  returned_.notify_all();
}

}  // namespace fosterfs
