#pragma once

#include <gtest/gtest.h>

#include <map>
#include <memory>
#include <thread>

#include "src/base/sync.h"
#include "tests/mount/disks.h"
#include "tests/mount/files.h"
#include "tests/mount/process.h"
#include "tests/support/temp_dir.h"

namespace fosterfs::testing {

// The output of `fosterfs status --json`. A field is named by its path, like "/restore/done_bytes".
class Status {
 public:
  explicit Status(const std::string& json);

  const std::string& text(const std::string& field) const;
  uint64_t number(const std::string& field) const { return std::stoull(text(field)); }
  const std::string& state() const { return text("/state"); }

 private:
  std::map<std::string, std::string> fields_;
};

// One volume, driven through the built programs. However a test ends, it leaves no daemon, mount or
// loop device. If it hangs, its daemon is killed, which fails every call that waits on the mount.
class MountTest : public ::testing::Test {
 public:
  ~MountTest() override;

 protected:
  MountTest();

  template <typename Kind>
  Kind& add_disk(uint64_t size) {
    auto disk = std::make_unique<Kind>(directory_.path(fmt::format("disk{}", disks_.size())), size);
    Kind& result = *disk;
    disks_.push_back(std::move(disk));
    return result;
  }
  // A loop device for root, and an image file for anyone else.
  Disk& add_best_disk(uint64_t size);

  void format(const Disk& data, uint64_t log_bytes = 32 * kMiB);
  void format(const std::string& data, const std::string& log, const std::string& archive);
  // Runs the daemon in the foreground, naming the log unless given a member.
  void mount(const std::string& options = "cache=8M", const std::string& member = "");
  // Runs mount.fosterfs the usual way, in which it leaves a daemon behind.
  Outcome mount_in_background(const std::string& member, const std::string& mount_point);
  void unmount();
  void remount();
  // Sends SIGKILL, and clears away the dead mount.
  void kill_daemon();
  // For root, makes the kernel forget every name, inode and byte of the volume that is not in use.
  void drop_kernel_caches() const;
  // Throws unless `fsck -n` finds the unmounted volume clean.
  void fsck();

  // Runs `fosterfs ARGUMENTS`, and throws unless it succeeds.
  static std::string fosterfs(Command arguments);
  Status status() const;
  void wait_for_state(const std::string& state) const;
  // The most that any daemon of this test has had resident.
  uint64_t peak_memory();

  // A path in the volume, and one beside its members.
  std::string at(const std::string& name) const { return mount_point_ + '/' + name; }
  std::string scratch(const std::string& name) const { return directory_.path(name); }
  const std::string& mount_point() const { return mount_point_; }
  const std::string& log() const { return log_; }
  Process& daemon() { return *daemon_; }

 private:
  void watch(pid_t daemon);
  void kill_when_overdue(const std::stop_token& stop);
  Outcome reap_daemon();

  TempDir directory_;
  std::vector<std::unique_ptr<Disk>> disks_;
  std::string mount_point_;
  std::string log_;
  std::string options_;
  std::unique_ptr<Process> daemon_;
  std::string daemon_messages_;
  uint64_t peak_memory_ = 0;
  Mutex mutex_{LockRank::kUnchecked};
  // A pidfd, which can never come to mean another process.
  FileDescriptor watched_ FOSTERFS_GUARDED_BY(mutex_);
  std::jthread watchdog_;
};

}  // namespace fosterfs::testing
