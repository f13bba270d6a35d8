#include "tests/sim/sequences.h"

#include <sys/stat.h>

#include "tests/fs/posix/model.h"
#include "tests/sim/audit.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {
namespace {

using namespace std::chrono_literals;
using testing::error_of;

constexpr VolumeOptions kOptions{.cache_bytes = kMinCacheBytes,
                                 .archive = {.sort_bytes = 3 * kMiB}};

InodeId find(FileSystem& fs, std::string_view name, InodeId directory = kRootInode) {
  const auto found = fs.lookup(directory, name);
  if (!found) fail(ENOENT, "there is no {}", name);
  fs.forget(found->inode, 1);
  return found->inode;
}

void create(FileSystem& fs, InodeId directory, std::string_view name) {
  fs.forget(fs.mknod(directory, name, S_IFREG | 0644, {}).inode, 1);
}

struct Operation {
  const char* name;
  void (*run)(FileSystem&);
};

// On a volume with the files /a, of five pages, and /d/b, which lives in its leaf.
constexpr std::array<Operation, 10> kOperations{{
    {"create /c", [](FileSystem& fs) { create(fs, kRootInode, "c"); }},
    {"append to /a", [](FileSystem& fs) { fs.write(find(fs, "a"), 20'000, Bytes(9000, 3)); }},
    {"overwrite /a", [](FileSystem& fs) { fs.write(find(fs, "a"), 100, Bytes(9000, 4)); }},
    {"grow /d/b",
     [](FileSystem& fs) { fs.write(find(fs, "b", find(fs, "d")), 50, Bytes(9000, 5)); }},
    {"truncate /a", [](FileSystem& fs) { fs.setattr(find(fs, "a"), {.size = 5000}); }},
    {"punch /a",
     [](FileSystem& fs) {
       fs.fallocate(find(fs, "a"), 4000, 9000, {FallocateMode::kPunch, true});
     }},
    {"link /a as /c",
     [](FileSystem& fs) { fs.forget(fs.link(find(fs, "a"), kRootInode, "c").inode, 1); }},
    {"rename /d/b over /a", [](FileSystem& fs) { fs.rename(find(fs, "d"), "b", kRootInode, "a"); }},
    {"unlink /a", [](FileSystem& fs) { fs.unlink(kRootInode, "a"); }},
    {"rename /d to /c", [](FileSystem& fs) { fs.rename(kRootInode, "d", kRootInode, "c"); }},
}};

const Disks& starting_point() {
  static const Disks kDisks = [] {
    Machine machine(Disks::format(4 * kMiB, 1));
    machine.mount(kOptions);
    FileSystem& fs = machine.fs();
    create(fs, kRootInode, "a");
    fs.write(find(fs, "a"), 0, Bytes(20'000, 1));
    const InodeId directory = fs.mkdir(kRootInode, "d", 0755, {}).inode;
    create(fs, directory, "b");
    fs.write(find(fs, "b", directory), 0, Bytes(100, 2));
    machine.unmount();
    return machine.disks().clone();
  }();
  return kDisks;
}

std::vector<Operation> operations_of(uint64_t number) {
  std::vector<Operation> operations;
  for (++number; number > 0; number = (number - 1) / kOperations.size()) {
    operations.push_back(kOperations.at((number - 1) % kOperations.size()));
  }
  return operations;
}

enum class Barrier : uint8_t { kFsync, kWriteBack };

// How many operations had begun, and how many were acknowledged as durable.
struct Reached {
  size_t begun = 0;
  size_t durable = 0;
};

Reached perform(Machine& machine, const std::vector<Operation>& operations, Barrier barrier,
                FunctionRef<void()> after_each) {
  Reached reached;
  testing::ManualRuntime& runtime = machine.runtime();
  for (const Operation& operation : operations) {
    runtime.clock.advance(1s);
    ++reached.begun;
    error_of([&] { operation.run(machine.fs()); });  // an earlier one may have taken its file
    after_each();
    if (barrier == Barrier::kFsync) {
      if (error_of([&] { machine.fs().fsync(); }).code() == 0) reached.durable = reached.begun;
      continue;
    }
    for (int step = 0; step < 4; ++step) {
      runtime.clock.advance(5s);
      runtime.scheduler.run("clean");
    }
  }
  if (error_of([&] { machine.unmount(); }).code() == 0) reached.durable = reached.begun;
  return reached;
}

// The states that a run with no cut goes through, the first one included.
std::vector<std::string> states_of(const std::vector<Operation>& operations, Barrier barrier) {
  Machine machine(starting_point().clone());
  machine.mount(kOptions);
  std::vector<std::string> states{testing::describe(machine.fs())};
  perform(machine, operations, barrier, [&] { states.push_back(testing::describe(machine.fs())); });
  return states;
}

void check_outcomes(Machine& machine, std::span<const std::string> allowed, uint64_t seed) {
  const auto inspect = [&](FileSystem& fs) {
    const std::string found = testing::describe(fs);
    require(std::ranges::find(allowed, found) != allowed.end(),
            "the volume holds no prefix with all that was acknowledged:\n" + found);
  };
  for (const uint64_t extreme : {testing::kLoseUnflushed, testing::kKeepUnflushed}) {
    const Disks copy = machine.disks().clone();
    copy.power_cut(extreme);
    audit(copy, {}, inspect);
  }
  machine.restart(seed);
  machine.mount(kOptions);
  machine.unmount();
  require(audit(machine.disks(), {}, inspect) == VolumeState::kHealthy, "it is not healthy");
}

}  // namespace

uint64_t sequences_up_to(unsigned length) {
  return length == 0 ? 0 : (sequences_up_to(length - 1) + 1) * kOperations.size();
}

std::string describe_sequence(uint64_t number) {
  std::string text;
  for (const Operation& operation : operations_of(number)) {
    text += fmt::format("{}{}", text.empty() ? "" : ", ", operation.name);
  }
  return text;
}

uint64_t cut_everywhere(uint64_t number) {
  const std::vector<Operation> operations = operations_of(number);
  uint64_t cuts = 0;
  for (const Barrier barrier : {Barrier::kFsync, Barrier::kWriteBack}) {
    const std::vector<std::string> states = states_of(operations, barrier);
    for (uint64_t skip = 0;; ++skip) {
      Machine machine(starting_point().clone());
      machine.mount(kOptions);
      machine.set_trap({any_mutation, skip, [&] { machine.cut_power(); }});
      const Reached reached = perform(machine, operations, barrier, [] {});
      if (!machine.down()) break;
      const auto allowed = std::span(states).first(reached.begun + 1).subspan(reached.durable);
      check_outcomes(machine, allowed, (number << 16) + ++cuts + 1);
    }
  }
  return cuts;
}

}  // namespace fosterfs::sim
