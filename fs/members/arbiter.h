#pragma once

#include <functional>

#include "fs/members/decision.h"
#include "wal/log.h"
#include "wal/membership.h"

namespace fosterfs {

// Puts the members' present health to decide(), and records what it allows. Thread-safe, once both
// members have said how to learn their health.
class Arbiter {
 public:
  template <typename Health>
  struct Finding {
    Health health{};
    std::string problem;
  };
  template <typename Health>
  using Source = std::function<Finding<Health>()>;

  Arbiter(wal::Membership& membership, wal::Log& log) : membership_(membership), log_(log) {}

  // A source does no I/O.
  void watch_data(Source<DataHealth> source) { data_ = std::move(source); }
  void watch_archive(Source<ArchiveHealth> source) { archive_ = std::move(source); }

  Action ask(MemberEvent event) const { return decide(copies(membership_.current()), event); }
  // Likewise, but a refusal throws EBUSY, with the reason.
  Action permit(MemberEvent event) const;
  // Changes the member list durably (rule D8), if `action` is still the answer, and else throws
  // EBUSY. It asks while the list cannot change, so both copies are never given up at once.
  void record(MemberEvent event, Action action, wal::Membership::Update edit);

 private:
  Copies copies(const Superblock& volume) const;
  [[noreturn]] void refuse(MemberEvent event) const;

  wal::Membership& membership_;
  wal::Log& log_;
  Source<DataHealth> data_;
  Source<ArchiveHealth> archive_;
};

}  // namespace fosterfs
