// What an operator may try while the volume is in trouble. Any of it may be refused.
#include "fs/history/history.h"
#include "fs/offline/format.h"
#include "tests/sim/events.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {

using testing::error_of;
using testing::MemoryDevice;
using testing::MemoryStore;

void Episode::try_operation() {
  struct Operation {
    const char* name;
    void (*run)(Episode&);
  };
  static constexpr std::array<Operation, 9> kOperations{{
      {"replace of data", [](Episode& self) { self.try_replace_data(); }},
      {"replace of data", [](Episode& self) { self.try_replace_data(); }},
      {"cancel", [](Episode& self) { self.try_cancel(); }},
      {"fail", [](Episode& self) { self.try_fail_data(); }},
      {"move of the archive", [](Episode& self) { self.try_move_archive(); }},
      {"replace of a log", [](Episode& self) { self.try_replace_log(); }},
      {"scrub", [](Episode& self) { self.machine.scrubber().start(); }},
      {"compact", [](Episode& self) { self.compact(); }},
      {"sync", [](Episode& self) { self.machine.volume().sync(); }},
  }};
  const Operation& operation = kOperations.at(dice.below(kOperations.size()));
  note(fmt::format("try {}", operation.name));
  const Error error = error_of([&] { operation.run(*this); });
  ++tally.coverage[error.code() == 0 ? "operations in trouble" : "operations refused in trouble"];
  if (error.code() != 0) note(fmt::format("refused: {}", error.what()));
  follow_members();
}

void Episode::try_replace_data() {
  const auto device =
      std::make_shared<MemoryDevice>(fresh_path(), machine.volume().status().total_bytes);
  machine.rewire([&](Disks& disks) { disks.plug_in(device); });
  machine.volume().replace_data(device);
  faults.former = faults.former || faults.pages || faults.data;
}

void Episode::try_cancel() {
  const std::optional<Member> former = machine.volume().status().former_data;
  const bool returns = former && former->state == MemberState::kCurrent;
  faults.data = faults.data || (!returns && state_of(Role::kData) == MemberState::kRestoring);
  machine.volume().cancel_replace();
}

void Episode::try_fail_data() {
  faults.data = true;  // even an attempt that fails may have recorded it
  machine.volume().fail_data("the operator has failed it");
}

void Episode::try_move_archive() {
  const bool was_current = state_of(Role::kArchive) == MemberState::kCurrent;
  const auto store = std::make_shared<MemoryStore>(fresh_path());
  machine.rewire([&](Disks& disks) { disks.plug_in(store); });
  machine.volume().replace_archive(store);
  require(!was_current || faults.archive || state_of(Role::kArchive) == MemberState::kCurrent,
          "a move has dropped a sound archive for an empty one");
}

void Episode::try_replace_log() {
  const auto& logs = machine.disks().logs;
  const LogReplacement which{.old_path = logs.size() > 1 ? logs.back()->path() : ""};
  const std::shared_ptr<MemoryDevice> device = plug_in_log();
  machine.volume().replace_log(device, which);
}

void Episode::compact() {
  History& history = machine.volume().history();
  history.set_retention(std::chrono::seconds(dice.below(30)));
  while (history.compact_some(machine.runtime().clock.now())) {
  }
}

// It may be smaller or larger than the volume's log.
std::shared_ptr<MemoryDevice> Episode::plug_in_log() {
  auto device = std::make_shared<MemoryDevice>(
      fresh_path(), kMinLogBytes + (dice.below(4) * dice.below(256) * kPageSize));
  machine.rewire([&](Disks& disks) { disks.logs.push_back(device); });
  return device;
}

}  // namespace fosterfs::sim
