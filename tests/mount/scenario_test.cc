// The main job from end to end. With FOSTERFS_FULL_SIZE=1 these run at full size.
#include <linux/io_uring.h>
#include <sys/syscall.h>

#include <random>

#include "tests/mount/load.h"
#include "tests/mount/mount_test.h"

namespace fosterfs::testing {
namespace {

constexpr uint64_t kMemoryBeyondCache = 128 * kMiB;

struct Scale {
  uint64_t data_bytes;
  uint64_t log_bytes;
  uint64_t cache_bytes;
  uint64_t file_bytes;
  const char* source_tree;
  int kills;
};
constexpr Scale kSmall{512 * kMiB, 32 * kMiB, 8 * kMiB, 64 * kMiB, "/usr/include/linux", 8};
constexpr Scale kFull{2 * kGiB, 256 * kMiB, 32 * kMiB, 400 * kMiB, "/usr/include", 50};

// Containers often forbid it.
bool kernel_offers_io_uring() {
  io_uring_params parameters{};
  return static_cast<bool>(
      FileDescriptor(static_cast<int>(::syscall(SYS_io_uring_setup, 1, &parameters))));
}

class Scenario : public MountTest {
 protected:
  void SetUp() override {
    format(data_, scale_.log_bytes);
    mount_volume();
    must_run({"cp", "-a", scale_.source_tree, at("tree")});
    write_noise(at("first"), 1, scale_.file_bytes);
    fosterfs({"sync", mount_point()});
  }

  void mount_volume() { mount(fmt::format("cache={}M", scale_.cache_bytes / kMiB)); }

  void verify_what_was_copied_in() {
    drop_kernel_caches();
    verify_tree(scale_.source_tree, at("tree"));
    verify_noise(at("first"), 1, scale_.file_bytes);
  }

  // Reads pages from all over the first file, past the kernel's cache.
  Repeater random_reader() {
    return Repeater([this, random = std::minstd_rand(1)]() mutable {
      const uint64_t offset = random() % (scale_.file_bytes / kPageSize) * kPageSize;
      if (read_at(open_file(at("first"), O_RDONLY | O_DIRECT), offset, kPageSize) !=
          noise(1, kPageSize, offset)) {
        fail(kDamaged, "wrong bytes at offset {}", offset);
      }
    });
  }

  void expect_healthy_after_remount(SyncLoad& load) {
    unmount();
    fsck();
    mount_volume();
    verify_what_was_copied_in();
    load.verify();
    EXPECT_EQ(status().state(), "healthy");
  }

  void expect_nothing_repaired_and_memory_bounded() {
    EXPECT_EQ(status().number("/pages_repaired"), 0U);
    EXPECT_EQ(status().number("/pages_rebuilt"), 0U);
    fmt::print("peak VmHWM: {} MiB, with a cache of {} MiB\n", peak_memory() / kMiB,
               scale_.cache_bytes / kMiB);
    // A sanitizer's own memory would swamp the daemon's.
    if (std::string_view(FOSTERFS_SANITIZER) == "none") {
      EXPECT_LT(peak_memory(), scale_.cache_bytes + kMemoryBeyondCache);
    }
  }

  const Scale scale_ = full_size() ? kFull : kSmall;
  Disk& data_ = add_best_disk(scale_.data_bytes);
};

TEST_F(Scenario, ProgramsRunOnWhileTheDataDeviceDiesAndIsRestored) {
  SyncLoad load(mount_point());
  load.start();
  load.await_steps(50);

  data_.destroy();
  verify_what_was_copied_in();
  write_noise(at("second"), 2, scale_.file_bytes);
  EXPECT_EQ(status().state(), "degraded");
  load.await_steps(50);

  Repeater reader = random_reader();
  fosterfs({"replace", "--wait", mount_point(), add_best_disk(scale_.data_bytes).path()});
  load.await_steps(50);
  EXPECT_EQ(reader.stop(), "");
  EXPECT_EQ(load.stop(), "");

  const Status after = status();
  EXPECT_EQ(after.state(), "healthy");
  for (const char* counter :
       {"/tree/foster_children", "/tree/adoptions", "/log/shared_syncs",
        "/restore/segments_on_demand", "/restore/segments_swept", "/pages_rebuilt"}) {
    fmt::print("{}: {}\n", counter, after.number(counter));
    EXPECT_GT(after.number(counter), 0U) << counter;
  }
  fmt::print("io_uring operations: {}; acknowledged fsyncs: {}\n",
             after.number("/members/0/io_uring_ops"), load.acknowledged());
  EXPECT_EQ(after.number("/members/0/io_uring_ops") > 0, kernel_offers_io_uring());

  expect_healthy_after_remount(load);
  verify_noise(at("second"), 2, scale_.file_bytes);
  expect_nothing_repaired_and_memory_bounded();
}

// Of each four kills, one strikes a healthy volume, one a degraded one, and two a restore.
TEST_F(Scenario, KillsUnderLoadLoseNoAcknowledgedFsync) {
  SyncLoad load(mount_point());
  std::minstd_rand random(1);
  FaultyDisk* replacement = nullptr;
  int kills_during_restore = 0;
  for (int round = 0; round < scale_.kills; ++round) {
    SCOPED_TRACE(fmt::format("round {}", round));
    load.start();
    Repeater bulk([&] { write_noise(at("bulk"), 2, 12 * kMiB); });
    if (round % 4 == 1) fosterfs({"fail", mount_point()});
    if (round % 4 == 2) {
      replacement = &add_disk<FaultyDisk>(scale_.data_bytes);
      replacement->set(FaultyDisk::Fault::kSlowWrites);
      fosterfs({"replace", mount_point(), replacement->path()});
    }
    load.await_steps(1 + random() % 60);
    if (status().state() == "restoring") ++kills_during_restore;
    kill_daemon();
    load.stop();
    bulk.stop();

    fsck();
    mount_volume();
    load.verify();
    // What was never synced may be lost, but only from the end.
    if (exists(at("bulk"))) verify_noise(at("bulk"), 2, stat_of(at("bulk")).st_size);
    if (round % 4 == 3) {
      replacement->set(FaultyDisk::Fault::kNone);
      wait_for_state("healthy");
    }
  }
  if (status().state() == "degraded")
    fosterfs({"replace", "--wait", mount_point(), scratch("last")});

  fmt::print("{} kills, {} during a restore; {} acknowledged fsyncs\n", scale_.kills,
             kills_during_restore, load.acknowledged());
  EXPECT_GT(kills_during_restore, 0);
  expect_healthy_after_remount(load);
  expect_nothing_repaired_and_memory_bounded();
}

// Runs tests/fio/durability.fio as its header tells a user to.
class FioJobs : public MountTest {
 protected:
  static constexpr size_t kJobs = 5;

  void SetUp() override {
    format(data_);
    mount();
    check(::mkdir(at("fio").c_str(), 0755));
    writer_.emplace(fio({}));
    wait_until("every job has written", [this] {
      require_writer();
      const std::vector<std::string> files = names_in(at("fio"));
      return files.size() == kJobs && std::ranges::all_of(files, [this](const std::string& file) {
               return stat_of(at("fio/" + file)).st_blocks >= 1024;
             });
    });
  }

  void await_more_writes() {
    const auto blocks = [this] { return stat_of(at("fio/pages.0.0")).st_blocks; };
    const blkcnt_t goal = blocks() + 1024;
    wait_until("fio writes on", [&] {
      require_writer();
      return blocks() >= goal;
    });
  }

  void interrupt() {
    require_writer();
    kill_daemon();
    written_ = writer_->wait().out;
    fsck();
    mount();
  }

  void expect_every_acknowledged_write_verifies() {
    const Status written = report(written_);
    const Status verified = report(must_run(
        fio({"--verify_only", "--verify_state_load=1", "--verify_state_save=0", "--do_verify=1"})));
    for (size_t job = 0; job < kJobs; ++job) {
      const uint64_t bytes = written.number(fmt::format("/jobs/{}/write/io_bytes", job));
      EXPECT_GT(bytes, 0U);
      EXPECT_EQ(verified.number(fmt::format("/jobs/{}/read/io_bytes", job)), bytes);
    }
  }

  Disk& data_ = add_best_disk(2 * kGiB);

 private:
  Command fio(Command options) const {
    options.insert(options.begin(), {"env", "-C", scratch(""), "DIRECTORY=" + at("fio"), "fio"});
    options.insert(options.end(), {"--output-format=json", FOSTERFS_FIO_JOBS});
    return options;
  }

  // Messages may precede it.
  static Status report(const std::string& output) {
    return Status(output.substr(output.find('{')));
  }

  void require_writer() {
    if (!writer_->running()) fail(EIO, "fio has ended: {}", writer_->errors_so_far());
  }

  std::optional<Process> writer_;
  std::string written_;
};

TEST_F(FioJobs, VerifyAfterAKilledDaemon) {
  await_more_writes();
  interrupt();
  expect_every_acknowledged_write_verifies();
}

TEST_F(FioJobs, VerifyAfterADeadDeviceAndAfterItsReplacement) {
  data_.destroy();
  wait_for_state("degraded");
  await_more_writes();
  interrupt();
  expect_every_acknowledged_write_verifies();
  fosterfs({"replace", "--wait", mount_point(), scratch("replacement")});
  remount();
  expect_every_acknowledged_write_verifies();
}

}  // namespace
}  // namespace fosterfs::testing
