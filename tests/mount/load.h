// Programs that keep a volume busy while a test does things to it.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <string>
#include <thread>
#include <vector>

namespace fosterfs::testing {

// Repeats a step on its own thread until it is stopped or the step throws.
class Repeater {
 public:
  explicit Repeater(std::function<void()> step);

  // Returns what the step threw, or an empty string.
  std::string stop();
  bool failed() const { return failed_; }

 private:
  std::string error_;
  std::atomic<bool> failed_ = false;
  std::jthread thread_;
};

// Works in numbered steps, each ending in fsync. Step n delivers a file by rename, deletes an old
// one, overwrites a block of a table, and lastly appends to a journal. So the journal's length says
// what everything else must hold, if the volume keeps requests in order.
class SyncWriter {
 public:
  // Makes the directory and its files, durably.
  SyncWriter(std::string directory, uint64_t seed);

  void step();
  // How many steps have had their fsync return.
  uint64_t acknowledged() const { return acknowledged_; }
  // Throws unless the files are as they were at some moment after the last acknowledged fsync.
  // The next step follows on from that moment.
  void verify();

 private:
  std::string message_path(uint64_t step) const;
  uint64_t seed_of(uint64_t step) const { return (seed_ << 32) + step; }
  uint64_t message_size(uint64_t step) const;
  void verify_messages(uint64_t steps) const;
  void verify_table(uint64_t steps) const;

  const std::string directory_;
  const uint64_t seed_;
  uint64_t next_ = 0;
  std::atomic<uint64_t> acknowledged_ = 0;
};

// Several SyncWriters, each on its own thread while they run.
class SyncLoad {
 public:
  explicit SyncLoad(const std::string& directory);

  void start();
  // Waits until each writer has had this many more steps acknowledged.
  void await_steps(uint64_t count);
  // Returns the errors that the writers met, or an empty string.
  std::string stop();
  void verify();
  uint64_t acknowledged() const;

 private:
  std::vector<std::unique_ptr<SyncWriter>> writers_;
  std::vector<std::unique_ptr<Repeater>> running_;
};

}  // namespace fosterfs::testing
