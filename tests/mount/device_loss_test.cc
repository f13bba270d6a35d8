// Each way of losing the data device, and what follows.
#include "tests/mount/load.h"
#include "tests/mount/mount_test.h"

namespace fosterfs::testing {
namespace {

using Fault = FaultyDisk::Fault;

constexpr uint64_t kDataBytes = 128 * kMiB;
// Twice the cache, so that reading one reaches the device.
constexpr uint64_t kFileBytes = 16 * kMiB;

class DeviceLoss : public MountTest {
 protected:
  // Leaves the volume mounted and idle, with a file that is wholly on the device.
  void start_on(const Disk& data, const std::string& options = "cache=8M,noatime") {
    format(data);
    mount(options);
    write_noise(at("before"), 1, kFileBytes);
    remount();
    ASSERT_EQ(status().state(), "healthy");
  }

  // Nobody may notice `lose`, which strikes while programs write.
  void expect_service_through(FunctionRef<void()> lose) {
    SyncLoad load(mount_point());
    load.start();
    load.await_steps(10);
    lose();
    verify_noise(at("before"), 1, kFileBytes);
    write_noise(at("after"), 2, kFileBytes);
    wait_for_state("degraded");
    load.await_steps(10);
    EXPECT_EQ(load.stop(), "");
    load.verify();
    verify_files();
  }

  void verify_files() {
    verify_noise(at("before"), 1, kFileBytes);
    if (exists(at("after"))) verify_noise(at("after"), 2, kFileBytes);
  }

  void expect_whole_on_the_device() {
    unmount();
    fsck();
    mount();
    verify_files();
    const Status after = status();
    EXPECT_EQ(after.state(), "healthy");
    EXPECT_EQ(after.number("/pages_repaired"), 0U);
    EXPECT_EQ(after.number("/pages_rebuilt"), 0U);
  }

  void expect_replacement_heals() {
    fosterfs({"replace", "--wait", mount_point(), scratch("replacement")});
    expect_whole_on_the_device();
  }

  void expect_service_through(Fault fault, const std::string& options = "cache=8M") {
    auto& data = add_disk<FaultyDisk>(kDataBytes);
    start_on(data, options);
    expect_service_through([&] { data.set(fault); });
    fosterfs({"replace", "--wait", mount_point(), scratch("replacement")});
    data.set(Fault::kNone);  // No process can exit while the kernel waits for its I/O.
    expect_whole_on_the_device();
  }
};

using DeviceLossAsRoot = DeviceLoss;

TEST_F(DeviceLossAsRoot, ProgramsOutliveALoopDevice) {
  auto& data = add_disk<LoopDisk>(kDataBytes);
  start_on(data);
  expect_service_through([&] { data.destroy(); });
  expect_replacement_heals();
}

TEST_F(DeviceLoss, ProgramsOutliveADeletedImage) {
  const auto& data = add_disk<Disk>(kDataBytes);
  start_on(data);
  expect_service_through([&] { check(::unlink(data.path().c_str())); });
  expect_replacement_heals();
}

TEST_F(DeviceLoss, ProgramsOutliveATruncatedImage) {
  auto& data = add_disk<Disk>(kDataBytes);
  start_on(data);
  expect_service_through([&] { data.destroy(); });
  expect_replacement_heals();
}

TEST_F(DeviceLoss, ProgramsOutliveTheFailCommand) {
  start_on(add_best_disk(kDataBytes));
  expect_service_through([&] { fosterfs({"fail", mount_point()}); });
  expect_replacement_heals();
}

TEST_F(DeviceLoss, ProgramsOutliveFailingReads) { expect_service_through(Fault::kReadsFail); }

TEST_F(DeviceLoss, ProgramsOutliveFailingWrites) { expect_service_through(Fault::kWritesFail); }

TEST_F(DeviceLoss, ProgramsOutliveFailingFlushes) { expect_service_through(Fault::kFlushesFail); }

TEST_F(DeviceLoss, ProgramsOutliveAHungDevice) {
  expect_service_through(Fault::kHangs, "cache=8M,io_timeout=3");
}

TEST_F(DeviceLoss, AnIdleVolumeNoticesADestroyedDevice) {
  Disk& data = add_best_disk(kDataBytes);
  start_on(data);
  data.destroy();
  wait_for_state("degraded");
  verify_files();
}

TEST_F(DeviceLoss, AnIdleVolumeNoticesADeletedImage) {
  const auto& data = add_disk<Disk>(kDataBytes);
  start_on(data);
  check(::unlink(data.path().c_str()));
  wait_for_state("degraded");
  verify_files();
}

TEST_F(DeviceLoss, AVolumeMountsWithoutItsDataDeviceAndWarns) {
  const auto& data = add_disk<Disk>(kDataBytes);
  start_on(data);
  unmount();
  check(::unlink(data.path().c_str()));

  const Outcome outcome = mount_in_background(log(), mount_point());
  ASSERT_EQ(outcome.status, 0) << outcome.err;
  EXPECT_NE(outcome.err.find(data.path()), std::string::npos) << outcome.err;
  EXPECT_EQ(status().state(), "degraded");
  write_noise(at("after"), 2, kFileBytes);
  remount();
  verify_noise(at("after"), 2, kFileBytes);
  expect_replacement_heals();
}

TEST_F(DeviceLoss, AFailedDeviceThatComesBackIsNeitherReadNorWritten) {
  const auto& data = add_disk<Disk>(kDataBytes);
  start_on(data);
  fosterfs({"fail", mount_point()});
  const std::string stale = must_run({"cksum", data.path()});
  write_noise(at("before"), 3, kFileBytes);
  unmount();

  mount("cache=8M", data.path());
  EXPECT_EQ(status().state(), "degraded");
  verify_noise(at("before"), 3, kFileBytes);
  unmount();
  EXPECT_EQ(must_run({"cksum", data.path()}), stale);
}

TEST_F(DeviceLoss, TheOldDeviceInThePlaceOfItsReplacementIsStale) {
  const auto& data = add_disk<Disk>(kDataBytes);
  start_on(data);
  fosterfs({"fail", mount_point()});
  fosterfs({"replace", "--wait", mount_point(), scratch("replacement")});
  write_noise(at("before"), 3, kFileBytes);
  unmount();
  check(::rename(data.path().c_str(), scratch("replacement").c_str()));

  mount();
  EXPECT_EQ(status().state(), "degraded");
  verify_noise(at("before"), 3, kFileBytes);
}

TEST_F(DeviceLoss, ARestoreResumesAfterAKill) {
  start_on(add_best_disk(kDataBytes));
  write_noise(at("after"), 2, kFileBytes);
  write_noise(at("ballast"), 3, 4 * kFileBytes);
  fosterfs({"fail", mount_point()});
  auto& replacement = add_disk<FaultyDisk>(kDataBytes);
  replacement.set(Fault::kSlowWrites);
  fosterfs({"replace", mount_point(), replacement.path()});
  wait_until("some is restored",
             [&] { return status().number("/restore/done_bytes") >= kFileBytes; });
  // Checkpoints record the progress, and one that is under way may have begun too early.
  const uint64_t checkpoints = status().number("/log/checkpoints");
  wait_until("the progress is recorded",
             [&] { return status().number("/log/checkpoints") >= checkpoints + 2; });
  kill_daemon();
  fsck();

  mount();
  const Status resumed = status();
  EXPECT_EQ(resumed.state(), "restoring");
  EXPECT_GE(resumed.number("/restore/done_bytes"), kFileBytes);
  replacement.set(Fault::kNone);
  wait_for_state("healthy");
  verify_noise(at("ballast"), 3, 4 * kFileBytes);
  expect_whole_on_the_device();
}

TEST_F(DeviceLoss, AReplacementThatDiesDuringItsRestoreCanBeReplaced) {
  start_on(add_best_disk(kDataBytes));
  fosterfs({"fail", mount_point()});
  auto& replacement = add_disk<FaultyDisk>(kDataBytes);
  replacement.set(Fault::kSlowWrites);
  fosterfs({"replace", mount_point(), replacement.path()});
  expect_service_through([&] { replacement.set(Fault::kWritesFail); });
  expect_replacement_heals();
}

}  // namespace
}  // namespace fosterfs::testing
