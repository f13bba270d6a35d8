#pragma once

#include "tests/sim/life.h"

namespace fosterfs::sim {

// A life and its events. Only harm_both_copies() may take the last copy of a page, and any other
// event that would does nothing.
class Episode : private Life {
 public:
  using Life::Life;
  void run();

 private:
  // What stops a volume from taking more.
  enum class Bound : uint8_t { kVolume, kLimit, kMarks, kHog, kHost, kCount };

  struct Mark {
    std::string files;              // what it must show
    bool is_beside_damage = false;  // the archive has been damaged since it was made
    bool may_be_refused = false;    // that damage reached one of its files
  };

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
  void fail_data();
  void grow();

  void lap_ring();
  void log_failure();
  void damage_log();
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

  void shortage();
  void fill_up();
  void delete_out();
  void idle_loss();
  void mix_members();
  void harm_both_copies();

  // Parts of shortage().
  void write_burst();
  void mount_in_shortage();
  void check_service_resumes();

  // Parts of fill_up() and delete_out().
  void close_all_files();
  void impose(Bound bound);
  uint64_t reserve_pieces();
  void fill(Bound bound);
  void check_full_is_not_healthy();
  void delete_files();
  void delete_marks();
  void check_writable();
  void lift_bounds();

  // Parts of idle_loss() and harm_both_copies().
  void lose_idle_run();
  void refuse_data_writes();
  void stir();

  // Runs one of the operations below, which throw if they are refused.
  void try_operation();
  void try_replace_data();
  void try_cancel();
  void try_fail_data();
  void try_move_archive();
  void try_replace_log();
  void compact();

  // The name of a file of the archive's runs, or nothing if there is none.
  std::string pick_run();
  void damage_run();
  void note_archive_damage();
  std::shared_ptr<testing::MemoryDevice> plug_in_log();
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
  testing::MemoryStore& store() { return *machine.disks().archive; }

  std::shared_ptr<testing::MemoryDevice> earlier_data_ = data().clone();
  unsigned disks_made_ = 0;
  std::map<std::string, Mark> marks_;
  std::shared_ptr<testing::MemoryStore> backup_ = std::make_shared<testing::MemoryStore>("backup");
  std::string backed_up_;  // what it must show; empty until it is whole
  bool backup_may_be_refused_ = false;
};

}  // namespace fosterfs::sim
