#pragma once

#include <atomic>
#include <map>
#include <random>
#include <string>
#include <vector>

namespace fosterfs::testing {

// Sends random requests to one directory, one at a time and with an fsync now and then. Each of
// its system calls makes one request that changes anything, so it knows each state that a crash
// may leave.
class RequestSequence {
 public:
  // Makes the directory, durably.
  RequestSequence(std::string directory, uint32_t seed);

  void step();
  uint64_t fsyncs() const { return fsyncs_; }

  // Throws unless the directory is exactly as some prefix of the requests left it, and that prefix
  // reaches the last acknowledged fsync. Returns how many were lost, and goes on from there.
  size_t verify();

 private:
  using Files = std::map<std::string, std::string>;

  struct Request {
    enum class Kind : uint8_t { kCreate, kWrite, kTruncate, kRename, kUnlink };

    Kind kind = Kind::kCreate;
    std::string name;
    std::string new_name;
    uint64_t offset = 0;  // Of a write, or the size after a truncation.
    std::string bytes;
  };

  Request invent();
  void send(const Request& request) const;
  static void apply(const Request& request, Files& files);
  void sync();

  const std::string directory_;
  std::minstd_rand random_;
  Files current_;
  Files synced_;
  std::vector<Request> unsynced_;  // From synced_ to current_.
  std::atomic<uint64_t> fsyncs_ = 0;
};

}  // namespace fosterfs::testing
