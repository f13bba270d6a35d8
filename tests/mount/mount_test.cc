#include "tests/mount/mount_test.h"

#include <sys/mount.h>
#include <sys/syscall.h>

#include <csignal>

#include "fs/host/mount_table.h"

namespace fosterfs::testing {

MountTest::MountTest()
    : mount_point_(directory_.path("mnt")),
      watchdog_([this](const std::stop_token& stop) { kill_when_overdue(stop); }) {
  check(::chmod(directory_.path().c_str(), 0755));
  check(::mkdir(mount_point_.c_str(), 0755));
}

MountTest::~MountTest() {
  if (daemon_) {
    daemon_messages_ += daemon_->errors_so_far();
    daemon_->signal(SIGKILL);
  }
  disks_.clear();  // First, as a daemon cannot die while a disk holds one of its requests.
  daemon_.reset();
  for (const MountEntry& entry : list_mounts()) {
    if (entry.mount_point.starts_with(scratch(""))) detach(entry.mount_point);
  }
  if (HasFailure()) fmt::print("The daemon said:\n{}", daemon_messages_);
}

void MountTest::watch(pid_t daemon) {
  const MutexLock lock(mutex_);
  watched_ = FileDescriptor(static_cast<int>(check(::syscall(SYS_pidfd_open, daemon, 0))));
}

void MountTest::kill_when_overdue(const std::stop_token& stop) {
  const auto deadline = std::chrono::steady_clock::now() + step_limit() * (full_size() ? 6 : 3);
  while (!stop.stop_requested()) {
    std::this_thread::sleep_for(std::chrono::milliseconds(20));
    const MutexLock lock(mutex_);
    if (watched_ && std::chrono::steady_clock::now() > deadline) {
      ADD_FAILURE() << "The test is taking too long; killing its daemon.";
      ::syscall(SYS_pidfd_send_signal, watched_.get(), SIGKILL, nullptr, 0);
      watched_ = {};
    }
  }
}

Disk& MountTest::add_best_disk(uint64_t size) {
  return ::geteuid() == 0 ? add_disk<LoopDisk>(size) : add_disk<Disk>(size);
}

void MountTest::format(const Disk& data, uint64_t log_bytes) {
  format(data.path(), add_best_disk(log_bytes).path(), scratch("archive"));
}

void MountTest::format(const std::string& data, const std::string& log,
                       const std::string& archive) {
  log_ = log;
  must_run({program("mkfs.fosterfs"), "--log", log, "--archive", archive, data});
}

void MountTest::mount(const std::string& options, const std::string& member) {
  options_ = options;
  daemon_ =
      std::make_unique<Process>(Command{program("mount.fosterfs"), "--foreground", "-o", options,
                                        member.empty() ? log_ : member, mount_point_});
  watch(daemon_->pid());
  wait_until("the volume is mounted", [this] {
    if (!daemon_->running()) fail(EIO, "mount.fosterfs ended with status {}", reap_daemon().status);
    return find_mount(mount_point_).has_value();
  });
}

Outcome MountTest::mount_in_background(const std::string& member, const std::string& mount_point) {
  Outcome outcome = run({program("mount.fosterfs"), member, mount_point});
  if (outcome.status == 0) {
    watch(static_cast<pid_t>(Status(fosterfs({"status", "--json", mount_point})).number("/pid")));
  }
  return outcome;
}

Outcome MountTest::reap_daemon() {
  if (!daemon_) return {};
  Outcome outcome = daemon_->wait();
  daemon_messages_ += outcome.err;
  daemon_.reset();
  return outcome;
}

void MountTest::unmount() {
  peak_memory();
  fosterfs({"unmount", mount_point_});
  EXPECT_EQ(reap_daemon().status, 0);
}

void MountTest::remount() {
  unmount();
  mount(options_);
}

void MountTest::kill_daemon() {
  peak_memory();
  daemon_->signal(SIGKILL);
  EXPECT_EQ(reap_daemon().status, 128 + SIGKILL);
  detach(mount_point_);
}

// A remount does for one file system what /proc/sys/vm/drop_caches does for the whole machine.
void MountTest::drop_kernel_caches() const {
  if (::geteuid() == 0) check(::mount("", mount_point_.c_str(), "", MS_REMOUNT, nullptr));
}

void MountTest::fsck() { must_run({program("fsck.fosterfs"), "-n", "-f", log_}); }

std::string MountTest::fosterfs(Command arguments) {
  arguments.insert(arguments.begin(), program("fosterfs"));
  return must_run(arguments);
}

Status MountTest::status() const { return Status(fosterfs({"status", "--json", mount_point_})); }

void MountTest::wait_for_state(const std::string& state) const {
  wait_until("the volume is " + state, [&] { return status().state() == state; });
}

uint64_t MountTest::peak_memory() {
  if (daemon_ && daemon_->running()) {
    const std::string text = read_file(fmt::format("/proc/{}/status", daemon_->pid()));
    constexpr std::string_view kField = "VmHWM:";
    const size_t found = text.find(kField);
    if (found == std::string::npos) fail(ESRCH, "the daemon is dying");
    peak_memory_ =
        std::max<uint64_t>(peak_memory_, std::stoull(text.substr(found + kField.size())) * kKiB);
  }
  return peak_memory_;
}

}  // namespace fosterfs::testing
