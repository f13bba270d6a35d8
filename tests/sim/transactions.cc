#include "tests/sim/transactions.h"

#include <fmt/format.h>

#include "fs/check/check.h"
#include "tests/sim/audit.h"
#include "tests/sim/path_request.h"
#include "tests/support/errors.h"

namespace fosterfs::sim {
namespace {

using testing::error_of;
using testing::Model;

constexpr uint64_t kDataBytes = 64 * kMiB;
constexpr size_t kMaxOpen = 3;
constexpr int kSteps = 400;

std::string state_of(FileSystem& fs) { return without_times(testing::describe(fs)); }
std::string state_of(const Model& model) { return without_times(model.describe()); }

void require_same(const std::string& found, const std::string& wanted, const std::string& what) {
  require(found == wanted, fmt::format("{} has\n{}\nand the model\n{}", what, found, wanted));
}

class History {
 public:
  History(uint64_t seed, Tally& tally, bool trace)
      : dice_(seed), tally_(tally), trace_(trace), machine_(Disks::format(kDataBytes, 1)) {
    mount();
    model_.emplace(machine_.fs().getattr(kRootInode));
  }

  void run() {
    for (int i = 0; i < kSteps; ++i) {
      step();
      if (machine_.down()) recover();
    }
    open_.clear();
    machine_.unmount();
    mount();
    machine_.runtime().scheduler.run_for(std::chrono::seconds(10));
    check(machine_.disks().clone());
    require(check_volume(machine_.volume()).pending_orphans == 0, "space is never given back");
  }

 private:
  struct Open {
    std::shared_ptr<txn::Transaction> transaction;
    std::vector<std::pair<PathRequest, std::string>> requests;
    bool overtaken = false;  // something else has been committed since it began
  };

  bool one_in(uint64_t odds) { return dice_.below(odds) == 0; }

  void note(const std::string& what) const {
    if (trace_) fmt::print("{}\n", what);
  }

  void count_fault(const std::string& kind) {
    note("FAULT: " + kind);
    ++tally_.faults[kind];
  }

  void mount() {
    machine_.mount({.cache_bytes = one_in(2) ? 8 * kMiB : dice_.below(kMiB),
                    .restore = {32, 1, 1},
                    .find_refs = txn::data_refs});
  }

  void step() {
    const uint64_t roll = dice_.below(100);
    if (roll < 10) return plain_request();
    if (roll < 22) return run_job();
    if (roll < 23) return change_member();
    if (open_.empty() || (roll < 30 && open_.size() < kMaxOpen)) {
      open_.push_back({machine_.transactions().begin()});
      return;
    }
    const size_t index = dice_.below(open_.size());
    if (roll < 86) return request_in(open_[index]);
    const Open ending = std::move(open_[index]);
    open_.erase(open_.begin() + static_cast<ptrdiff_t>(index));
    if (roll < 88) {
      machine_.transactions().abort(*ending.transaction);
    } else {
      commit(ending);
    }
  }

  void run_job() {
    machine_.runtime().clock.advance(std::chrono::milliseconds(dice_.below(2000)));
    machine_.runtime().scheduler.run_one(dice_.next());
  }

  void change_member() {
    Volume& volume = machine_.volume();
    const VolumeState state = volume.status().state;
    if (state == VolumeState::kRestoring) return;
    const std::string name = fmt::format("member{}", ++members_);
    if (state == VolumeState::kDegraded) {
      const auto data = std::make_shared<testing::MemoryDevice>(name, kDataBytes);
      machine_.rewire([&](Disks& disks) { disks.data = data; });
      volume.replace_data(data);
    } else if (one_in(2)) {
      count_fault("data device dead");
      volume.fail_data("it is to be tested");
    } else {
      count_fault("archive replaced");
      const auto archive = std::make_shared<testing::MemoryStore>(name);
      machine_.rewire([&](Disks& disks) { disks.archive = archive; });
      volume.replace_archive(archive);
    }
  }

  void plain_request() {
    PathRequest request(dice_);
    const std::string result = request.run(machine_.fs());
    note(fmt::format("plain {}: {}", request.text(), result));
    require_same(result, request.run(*model_), request.text());
    for (Open& open : open_) open.overtaken = true;
  }

  void request_in(Open& open) {
    PathRequest request(dice_);
    std::string result = request.run(txn::Transaction::Use(*open.transaction).files());
    note(fmt::format("{} {}: {}", fmt::ptr(open.transaction.get()), request.text(), result));
    open.requests.emplace_back(std::move(request), std::move(result));
  }

  // The model after the transaction, if it could have run alone just now.
  std::optional<Model> serial_result(const Open& open) const {
    Model after = *model_;
    for (const auto& [request, result] : open.requests) {
      if (request.run(after) != result) return std::nullopt;
    }
    return after;
  }

  // Others' fsyncs, and the archiver, cut the log between any two batches.
  void disturb_batches(bool may_refuse) {
    machine_.hooks().before_commit = [this, may_refuse] {
      if (one_in(2)) machine_.volume().store().make_durable();
      if (machine_.down() || machine_.trap_is_set()) return;
      if (one_in(8) && machine_.volume().status().state == VolumeState::kHealthy) check_past();
      if (!may_refuse || !one_in(12)) return;
      count_fault("failed install");
      fail(ENOSPC, "the install is to be rolled back");
    };
  }

  void set_crash(uint64_t within) {
    const auto crash = [this] { one_in(3) ? machine_.kill() : machine_.cut_power(); };
    machine_.set_trap({any_mutation, dice_.below(within), crash});
  }

  void commit_or_keep_open(const Open& ending) try {
    machine_.transactions().commit(*ending.transaction, [](const auto&) {});
  } catch (const txn::NoRoom&) {
    open_.push_back(ending);
    throw;
  }

  void commit(const Open& ending) {
    const std::optional<Model> after = serial_result(ending);
    machine_.fs().fsync();
    if (one_in(4)) set_crash(5);
    disturb_batches(true);
    const VolumeState state = machine_.volume().status().state;
    const Error error = error_of([&] { commit_or_keep_open(ending); });
    note(fmt::format("commit {}: {}", fmt::ptr(ending.transaction.get()), error.what()));
    machine_.hooks().before_commit = {};
    machine_.clear_trap();
    if (error.code() == 0) {
      require(after.has_value(), "a transaction has committed, and fits no serial order");
      model_ = after;
      ++tally_.coverage[ending.overtaken ? "commits after others" : "commits"];
      if (state == VolumeState::kDegraded) ++tally_.coverage["commits while degraded"];
      if (state == VolumeState::kRestoring) ++tally_.coverage["commits during a restore"];
      for (Open& open : open_) open.overtaken = true;
    } else if (error.code() == EAGAIN) {
      require(ending.overtaken, "a transaction conflicts with nothing");
      ++tally_.coverage["conflicts"];
    } else {
      require(machine_.down() || error.code() == ENOSPC, error.what());
    }
    if (machine_.down()) {
      crashed_with_ = error.code() == 0 ? std::nullopt : after;
      count_fault("crash in commit");
    } else if (one_in(3)) {
      Disks copy = machine_.disks().clone();
      copy.power_cut(dice_.next());
      if (one_in(2) && machine_.volume().status().state == VolumeState::kHealthy)
        copy.data = nullptr;
      check(copy);
    } else if (one_in(2)) {
      require_same(state_of(machine_.fs()), state_of(*model_), "the mount");
    }
  }

  void recover() {
    open_.clear();
    machine_.restart(dice_.next());
    audit(machine_.disks().clone(), {.archive_faults = true}, [&](FileSystem& fs) {
      const std::string found = state_of(fs);
      if (crashed_with_ && found == state_of(*crashed_with_)) model_ = crashed_with_;
      require_same(found, state_of(*model_), "the crashed volume");
    });
    mount();
    while (txn::GuardedStore(machine_.volume().store(), machine_.runtime().events).has_loser()) {
      ++tally_.coverage["losers"];
      if (one_in(4)) return;  // for a later request to meet
      set_crash(3);
      disturb_batches(false);
      one_in(2) ? machine_.runtime().scheduler.run("undo")
                : void(error_of([&] { state_of(machine_.fs()); }));
      machine_.hooks().before_commit = {};
      machine_.clear_trap();
      if (!machine_.down()) continue;
      count_fault("crash in rollback");
      machine_.restart(dice_.next());
      check(machine_.disks().clone());
      mount();
    }
  }

  void check(const Disks& disks) {
    audit(disks, {.archive_faults = true},
          [&](FileSystem& fs) { require_same(state_of(fs), state_of(*model_), "a copy"); });
  }

  void check_past() {
    machine_.volume().sync();
    ++tally_.coverage["pasts inside an install"];
    const auto inspect = [&](FileSystem& fs) {
      require_same(state_of(fs), state_of(*model_), "the past");
    };
    one_in(3) ? audit_restore(*machine_.disks().archive, inspect)
              : audit_past(*machine_.disks().archive, "", inspect);
  }

  Dice dice_;
  Tally& tally_;
  const bool trace_;
  Machine machine_;
  std::optional<Model> model_;
  std::optional<Model> crashed_with_;  // what a commit that was cut short may have left
  std::vector<Open> open_;
  int members_ = 0;
};

}  // namespace

void run_transactions(uint64_t seed, Tally& tally, bool trace) {
  History(seed, tally, trace).run();
}

}  // namespace fosterfs::sim
