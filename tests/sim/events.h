#pragma once

#include "tests/sim/life.h"

namespace fosterfs::sim {

// A life and its events. One that would take the volume's last copy of something does nothing.
class Episode : private Life {
 public:
  using Life::Life;
  void run();

 private:
  void power_cut();
  void kill();
  void crash_in_unmount();
  void remount();
  void rest();

  void page_fault();
  void superblock_fault();
  void dropped_writes();
  void roll_back();
  void scrub();

  void data_death();
  void data_unplugged();
  void replace_data();
  void crash_in_restore();
  void delete_in_restore();
  void cancel_replace();
  void grow();

  void lap_ring();
  void log_failure();
  void harm_mirror();
  void replace_log();
  void renew_log();

  void archive_failure();
  void archive_damage();
  void archive_unplugged();
  void replace_archive();

  void mark();
  void unmark();
  void fold();
  void pause();
  void limit();
  void back_up();
  void restore_with_log();

  // Runs an operator's command, during which the power sometimes goes. Returns whether it ended.
  bool command(const std::string& name, uint64_t ios, FunctionRef<void()> action);
  void crash_at(uint64_t skip) {
    machine.set_trap({any_mutation, skip, [this] { machine.cut_power(); }});
  }
  void keep_current_logs();
  // The archive may be seeded afresh from now on.
  void forget_history() {
    marks_.clear();
    backup_may_be_refused_ = true;
  }
  void check_marks();
  void check_backup();
  std::string fresh_path() { return fmt::format("disk{}", ++disks_made_); }
  testing::MemoryDevice& data() { return *machine.disks().data; }

  std::shared_ptr<testing::MemoryDevice> earlier_data_ = data().clone();
  unsigned disks_made_ = 0;
  std::map<std::string, std::string> marks_;  // what each must show
  std::shared_ptr<testing::MemoryStore> backup_ = std::make_shared<testing::MemoryStore>("backup");
  std::string backed_up_;  // what it must show; empty until it is whole
  bool backup_may_be_refused_ = false;
};

}  // namespace fosterfs::sim
