#pragma once

#include <functional>
#include <optional>
#include <thread>

#include "src/base/error.h"
#include "src/base/sync.h"
#include "src/io/deadline.h"
#include "src/io/thread.h"

namespace fosterfs {

// Reads a value on a thread of its own, so that a caller need not wait for a lock or a disk that
// the reading needs. Thread-safe.
template <typename Value>
class Sampler {
 public:
  struct Sample {
    Value value;
    // Zero if the reading began after the call. Otherwise the value is the last one that was read,
    // and a newer one has been awaited for this long.
    Duration overdue{};
  };

  Sampler(const std::string& name, Value first, std::function<Value()> read)
      : read_(std::move(read)),
        value_(std::move(first)),
        thread_(start_thread(name, [this] { serve(); })) {}

  // Waits for a reading that is under way.
  ~Sampler() {
    {
      const MutexLock lock(mutex_);
      stopping_ = true;
      changed_.notify_all();
    }
    thread_.join();
  }

  // Waits for a new reading, but not at all once another caller has used up `patience` on it.
  Sample get(Duration patience) {
    const SystemClock clock;
    const MutexLock lock(mutex_);
    const uint64_t wanted = wanted_ = begun_ + 1;
    if (!awaited_since_) awaited_since_ = clock.monotonic();
    const Duration since = *awaited_since_;
    changed_.notify_all();
    for (const Deadline end(patience - (clock.monotonic() - since));
         succeeded_ < wanted && !end.passed();) {
      changed_.wait_for(mutex_, end.left());
    }
    return {value_, succeeded_ >= wanted ? Duration() : clock.monotonic() - since};
  }

 private:
  void serve() {
    while (await_demand()) {
      std::optional<Value> value = try_read();
      if (!value) continue;
      const MutexLock lock(mutex_);
      value_ = std::move(*value);
      succeeded_ = begun_;
      awaited_since_.reset();
      changed_.notify_all();
    }
  }

  bool await_demand() {
    const MutexLock lock(mutex_);
    while (wanted_ == begun_ && !stopping_) changed_.wait(mutex_);
    begun_ = wanted_;
    return !stopping_;
  }

  // A reading that fails leaves the value overdue.
  std::optional<Value> try_read() const try { return read_(); } catch (const Error&) {
    return std::nullopt;
  }

  const std::function<Value()> read_;
  Mutex mutex_{LockRank::kSampler};
  CondVar changed_;
  Value value_ FOSTERFS_GUARDED_BY(mutex_);
  // Readings are numbered from 1.
  uint64_t wanted_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  uint64_t begun_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  uint64_t succeeded_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  std::optional<Duration> awaited_since_ FOSTERFS_GUARDED_BY(mutex_);
  bool stopping_ FOSTERFS_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace fosterfs
