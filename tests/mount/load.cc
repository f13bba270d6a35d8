#include "tests/mount/load.h"

#include <cstdio>

#include "tests/mount/files.h"
#include "tests/mount/process.h"

namespace fosterfs::testing {
namespace {

constexpr uint64_t kWriters = 4;
constexpr uint64_t kMessagesKept = 40;
constexpr uint64_t kTableBlocks = 64;
// It divides a page, so the kernel never splits an append into two requests.
constexpr uint64_t kRecordSize = 64;

}  // namespace

Repeater::Repeater(std::function<void()> step)
    : thread_([this, step = std::move(step)](const std::stop_token& stop) {
        try {
          while (!stop.stop_requested()) step();
        } catch (const std::exception& error) {
          error_ = error.what();
          failed_ = true;
        }
      }) {}

std::string Repeater::stop() {
  thread_ = {};
  return error_;
}

SyncWriter::SyncWriter(std::string directory, uint64_t seed)
    : directory_(std::move(directory)), seed_(seed) {
  check(::mkdir(directory_.c_str(), 0755));
  write_file(directory_ + "/journal", "");
  write_file(directory_ + "/table", std::string(kTableBlocks * kPageSize, '\0'));
  check(::fsync(open_file(directory_, O_RDONLY).get()));
}

std::string SyncWriter::message_path(uint64_t step) const {
  return fmt::format("{}/message-{}", directory_, step);
}

// From a few bytes, which live in the tree, to many pages.
uint64_t SyncWriter::message_size(uint64_t step) const {
  return (seed_of(step) * 7919) % (step % 4 == 0 ? 100'000 : 3'000);
}

void SyncWriter::step() {
  const std::string draft = directory_ + "/draft";
  write_noise(draft, seed_of(next_), message_size(next_));
  check(::rename(draft.c_str(), message_path(next_).c_str()));
  if (next_ >= kMessagesKept && exists(message_path(next_ - kMessagesKept))) {
    check(::unlink(message_path(next_ - kMessagesKept).c_str()));
  }
  write_at(open_file(directory_ + "/table", O_WRONLY), next_ % kTableBlocks * kPageSize,
           noise(~seed_of(next_), kPageSize));

  const FileDescriptor journal = open_file(directory_ + "/journal", O_WRONLY);
  write_at(journal, next_ * kRecordSize, noise(seed_, kRecordSize, next_ * kRecordSize));
  check(::fsync(journal.get()));
  acknowledged_ = ++next_;
}

void SyncWriter::verify() {
  const std::string journal = directory_ + "/journal";
  const uint64_t steps = stat_of(journal).st_size / kRecordSize;
  if (steps < acknowledged_ || steps > next_ + 1) {
    fail(kDamaged, "{} holds {} steps, but {} were acknowledged", journal, steps, acknowledged());
  }
  verify_noise(journal, seed_, steps * kRecordSize);
  verify_messages(steps);
  verify_table(steps);
  next_ = steps;
}

// Here and below, the step that the journal does not yet hold may be partly done.
void SyncWriter::verify_messages(uint64_t steps) const {
  size_t expected = 2 + (exists(directory_ + "/draft") ? 1 : 0);
  for (uint64_t step = steps - std::min(steps, kMessagesKept); step <= steps; ++step) {
    const bool optional = step == steps || step + kMessagesKept == steps;
    if (optional && !exists(message_path(step))) continue;
    verify_noise(message_path(step), seed_of(step), message_size(step));
    ++expected;
  }
  const size_t found = names_in(directory_).size();
  if (found != expected) fail(kDamaged, "{} holds {} names, not {}", directory_, found, expected);
}

void SyncWriter::verify_table(uint64_t steps) const {
  const FileDescriptor table = open_file(directory_ + "/table", O_RDONLY);
  evict(table);
  for (uint64_t next = steps; next < steps + kTableBlocks; ++next) {
    const std::string block = read_at(table, next % kTableBlocks * kPageSize, kPageSize);
    const std::string before = next < kTableBlocks
                                   ? std::string(kPageSize, '\0')
                                   : noise(~seed_of(next - kTableBlocks), kPageSize);
    if (block != before && (next != steps || block != noise(~seed_of(next), kPageSize))) {
      fail(kDamaged, "block {} of {}/table is wrong after {} steps", next % kTableBlocks,
           directory_, steps);
    }
  }
}

SyncLoad::SyncLoad(const std::string& directory) {
  for (uint64_t i = 1; i <= kWriters; ++i) {
    writers_.push_back(std::make_unique<SyncWriter>(fmt::format("{}/writer-{}", directory, i), i));
  }
}

void SyncLoad::start() {
  for (const auto& writer : writers_) {
    running_.push_back(std::make_unique<Repeater>([&one = *writer] { one.step(); }));
  }
}

void SyncLoad::await_steps(uint64_t count) {
  std::vector<uint64_t> goals;
  goals.reserve(writers_.size());
  for (const auto& writer : writers_) goals.push_back(writer->acknowledged() + count);
  for (size_t i = 0; i < writers_.size(); ++i) {
    wait_until("the writers make progress", [&] {
      if (running_.at(i)->failed()) fail(EIO, "a writer failed: {}", running_[i]->stop());
      return writers_[i]->acknowledged() >= goals[i];
    });
  }
}

std::string SyncLoad::stop() {
  std::string errors;
  for (const auto& repeater : running_) {
    if (const std::string error = repeater->stop(); !error.empty()) errors += error + '\n';
  }
  running_.clear();
  return errors;
}

void SyncLoad::verify() {
  for (const auto& writer : writers_) writer->verify();
}

uint64_t SyncLoad::acknowledged() const {
  uint64_t total = 0;
  for (const auto& writer : writers_) total += writer->acknowledged();
  return total;
}

}  // namespace fosterfs::testing
