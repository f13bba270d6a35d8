// Power cuts beneath real block devices, which keep any subset of their unflushed sectors.
#include "tests/mount/load.h"
#include "tests/mount/mount_test.h"
#include "tests/mount/power_rig.h"
#include "tests/mount/request_sequence.h"

namespace fosterfs::testing {
namespace {

// Checks the rig against a file system that is known to need its flushes, and to need no more.
class PowerRigAsRoot : public ::testing::Test {
 protected:
  static constexpr uint64_t kFileBytes = 20'000;

  // Returns what a cut did to ext4 or to the files that it had acknowledged, or an empty string.
  std::string harm_of_a_cut(const std::string& options, uint32_t seed) {
    ext4_.mount(options);
    const uint64_t goal = acknowledged_ + 20;
    Repeater writer([this] { add_file(); });
    wait_until("ext4 has taken some files", [&] { return acknowledged_ >= goal; });
    rig_.cut();
    writer.stop();
    ext4_.unmount();
    rig_.restore(seed, 0.5);

    // The kernel is spared a file system that is in pieces.
    if (!ext4_.recovers()) return "e2fsck finds damage";
    ext4_.mount();
    std::string harm;
    try {
      for (uint64_t i = 0; i < acknowledged_; ++i) verify_noise(path_of(i), i, kFileBytes);
    } catch (const Error& error) {
      harm = error.what();
    }
    ext4_.unmount();
    return harm;
  }

 private:
  std::string path_of(uint64_t file) const {
    return fmt::format("{}/{}", ext4_.mount_point(), file);
  }

  void add_file() {
    write_noise(path_of(acknowledged_), acknowledged_, kFileBytes);
    check(::fsync(open_file(path_of(acknowledged_), O_RDONLY).get()));
    check(::fsync(open_file(ext4_.mount_point(), O_RDONLY).get()));
    ++acknowledged_;
  }

  TempDir directory_;
  PowerRig rig_{directory_.path("rig")};
  Ext4 ext4_{rig_.add_drive(128 * kMiB).path(), directory_.path("ext4")};
  std::atomic<uint64_t> acknowledged_ = 0;
};

TEST_F(PowerRigAsRoot, Ext4SurvivesIt) {
  for (uint32_t cut = 1; cut <= (full_size() ? 25 : 3); ++cut) {
    ASSERT_EQ(harm_of_a_cut("barrier=1", cut), "") << "at cut " << cut;
  }
}

TEST_F(PowerRigAsRoot, Ext4WithoutBarriersDoesNot) { EXPECT_NE(harm_of_a_cut("barrier=0", 1), ""); }

class PowerCutsAsRoot : public MountTest {
 protected:
  void SetUp() override {
    ext4_.mount();
    format(data_.path(), log_.path(), ext4_.mount_point() + "/archive");
    mount();
  }

  // Cuts take turns to strike in a flush of each member, and at a moment of no member's choosing.
  void cut_power(uint32_t turn) {
    const std::array<PowerRig::Drive*, 4> drives{&log_, &data_, &archive_, nullptr};
    PowerRig::Drive* drive = drives.at(turn % drives.size());
    drive != nullptr ? rig_.cut_in_flush_of(*drive) : rig_.cut();
  }

  void reboot(uint32_t seed) {
    // Few log blocks come through whole unless nearly every sector does.
    constexpr std::array kSharesKept{0.5, 0.5, 0.5, 0.9, 0.99, 0.1, 0.999, 0.0, 0.9};
    ext4_.unmount();
    rig_.restore(seed, kSharesKept.at(seed % kSharesKept.size()));
    ext4_.mount();
    fsck();
    mount();
  }

  // A page that a cut tore is redone from the log, so it never counts as a fault of the device.
  void expect_no_fault_found() const {
    const Status after = status();
    EXPECT_EQ(after.state(), "healthy");
    EXPECT_EQ(after.number("/pages_repaired"), 0U);
  }

  void expect_every_member_was_torn() const {
    for (const auto& [name, drive] :
         {std::pair{"data", &data_}, {"log", &log_}, {"archive", &archive_}}) {
      fmt::print("{}: {} unflushed sectors kept, {} lost\n", name, drive->sectors_kept(),
                 drive->sectors_lost());
      EXPECT_GT(drive->sectors_kept(), 0U) << name;
      EXPECT_GT(drive->sectors_lost(), 0U) << name;
    }
  }

 private:
  PowerRig rig_{scratch("rig")};
  PowerRig::Drive& data_ = rig_.add_drive(128 * kMiB);
  PowerRig::Drive& log_ = rig_.add_drive(32 * kMiB);
  PowerRig::Drive& archive_ = rig_.add_drive(8 * kGiB);
  Ext4 ext4_{archive_.path(), scratch("ext4")};
};

TEST_F(PowerCutsAsRoot, KeepEveryAcknowledgedWriteAndAPrefixOfTheRequests) {
  const uint32_t cuts = full_size() ? 25 : 7;
  SyncLoad load(mount_point());
  RequestSequence sequence(at("sequence"), 1);
  std::minstd_rand random(1);
  size_t requests_lost = 0;
  for (uint32_t cut = 0; cut < cuts; ++cut) {
    SCOPED_TRACE(fmt::format("cut {}", cut));
    load.start();
    Repeater requests([&] { sequence.step(); });
    // Larger than the cache, so that pages are evicted and the log wraps.
    Repeater bulk([&] { write_noise(at("bulk"), 2, 12 * kMiB); });
    const uint64_t goal = sequence.fsyncs() + 1 + (random() % 8);
    wait_until("requests are synced",
               [&] { return sequence.fsyncs() >= goal || requests.failed(); });
    load.await_steps(1);
    ASSERT_FALSE(requests.failed() || bulk.failed()) << requests.stop() << bulk.stop();

    cut_power(cut);
    kill_daemon();
    load.stop();
    requests.stop();
    bulk.stop();
    reboot(cut);

    load.verify();
    requests_lost += sequence.verify();
    if (exists(at("bulk"))) verify_noise(at("bulk"), 2, stat_of(at("bulk")).st_size);
    expect_no_fault_found();
  }
  fmt::print("{} cuts, {} acknowledged fsyncs, {} unsynced requests lost\n", cuts,
             load.acknowledged() + sequence.fsyncs(), requests_lost);
  expect_every_member_was_torn();

  // What the cuts left of the archive must be a whole second copy.
  fosterfs({"fail", mount_point()});
  remount();
  load.verify();
  EXPECT_EQ(sequence.verify(), 0U);
  unmount();
  fsck();
}

}  // namespace
}  // namespace fosterfs::testing
