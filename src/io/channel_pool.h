#pragma once

#include "src/base/sync.h"
#include "src/io/io_queue.h"

namespace fosterfs {

// A queue, and the memory that its reads land in. Reads never go straight to the caller's memory,
// because one that has timed out may still complete.
class Channel {
 public:
  static constexpr size_t kLandingSize = kMiB;

  explicit Channel(bool try_io_uring);
  ~Channel();
  Channel(const Channel&) = delete;
  Channel& operator=(const Channel&) = delete;

  IoQueue& queue() { return ring_ ? *ring_ : plain_queue(); }
  // The queue that does not depend on io_uring.
  IoQueue& plain_queue();
  MutableBytes landing() const { return {landing_, kLandingSize}; }

  // After a timeout: the landing's addresses are never used for anything else.
  void abandon() { abandoned_ = true; }
  bool abandoned() const { return abandoned_; }

 private:
  std::unique_ptr<IoQueue> ring_;
  std::unique_ptr<IoQueue> plain_;
  uint8_t* landing_;
  bool abandoned_ = false;
};

// Lends each call a channel of its own, so that calls share no lock while they wait. Thread-safe.
class ChannelPool {
 public:
  struct GiveBack {
    ChannelPool* pool;
    void operator()(Channel* channel) const { pool->give_back(std::unique_ptr<Channel>(channel)); }
  };
  using Lease = std::unique_ptr<Channel, GiveBack>;

  explicit ChannelPool(bool try_io_uring);

  // Waits if all channels are out, and there may or can be no more.
  Lease borrow();

 private:
  static constexpr size_t kMostChannels = 24;

  void give_back(std::unique_ptr<Channel> channel);

  const bool try_io_uring_;
  Mutex mutex_{LockRank::kChannels};
  CondVar returned_;
  std::vector<std::unique_ptr<Channel>> idle_ FOSTERFS_GUARDED_BY(mutex_);
  size_t lent_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  unsigned forks_seen_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs
