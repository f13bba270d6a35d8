// Requests that wait or take long leave the others served, and end when their callers are killed.
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/xattr.h>

#include <csignal>
#include <list>

#include "tests/mount/mount_test.h"

namespace fosterfs::testing {
namespace {

using Fault = FaultyDisk::Fault;

// Several times the daemon's threads.
constexpr int kWaiters = 200;

bool is_in_call(pid_t thread, long number) {
  return read_file(fmt::format("/proc/{}/syscall", thread)).starts_with(fmt::format("{} ", number));
}

// Threads that each make one system call.
class Callers {
 public:
  void start(long number, const std::function<long()>& call) {
    Caller& caller = callers_.emplace_back();
    caller.thread = std::jthread([&caller, call] {
      caller.id = ::gettid();
      caller.result = errno_of(call());
    });
    wait_until("a thread waits in its call", [&] {
      return caller.result != kWaiting || (caller.id != 0 && is_in_call(caller.id, number));
    });
  }

  void signal_all(int number) {
    for (Caller& caller : callers_) ::pthread_kill(caller.thread.native_handle(), number);
  }
  long waiting() const { return with_result(kWaiting); }
  long succeeded() {
    for (Caller& caller : callers_) caller.thread.join();
    return with_result(0);
  }

 private:
  static constexpr int kWaiting = -1;

  struct Caller {
    std::atomic<pid_t> id = 0;
    std::atomic<int> result = kWaiting;
    std::jthread thread;
  };

  long with_result(int result) const {
    return std::ranges::count_if(callers_, [&](const Caller& one) { return one.result == result; });
  }

  std::list<Caller> callers_;
};

class Waiting : public MountTest {
 protected:
  // A file for each waiter, as the kernel lets only one request at a time write or sync a file.
  std::vector<FileDescriptor> open_files() const {
    std::vector<FileDescriptor> files;
    files.reserve(kWaiters);
    for (int i = 0; i < kWaiters; ++i) {
      files.push_back(open_file(at(std::to_string(i)), O_RDWR | O_CREAT));
    }
    return files;
  }
};

// Space is reserved only if the host has it, so the members lie on one that claims to be huge.
class WaitingAsRoot : public MountTest {
 public:
  ~WaitingAsRoot() override { detach(host); }

 protected:
  WaitingAsRoot() {
    check(::mkdir(host.c_str(), 0755));
    check(::mount("huge", host.c_str(), "tmpfs", 0, "size=32T"));
    const Disk data(host + "/data", 4096 * kGiB);
    format(data.path(), add_disk<Disk>(64 * kMiB).path(), host + "/archive");
    mount();
  }

  // Together they would take minutes.
  void start_fallocates(int count) {
    const uint64_t free_before = free_bytes(mount_point());
    for (int i = 0; i < count; ++i) {
      const pid_t pid = hogs.emplace_back(Command{"fallocate", "-l", "64G", hog_file(i)}).pid();
      wait_until("fallocate waits", [&] { return is_in_call(pid, SYS_fallocate); });
    }
    wait_until("pages are reserved",
               [&] { return free_bytes(mount_point()) < free_before - kGiB; });
  }
  std::string hog_file(int number) const { return at(fmt::format("hog{}", number)); }

  const std::string host = scratch("host");
  std::list<Process> hogs;
};

TEST_F(WaitingAsRoot, LongFallocatesLeaveOthersServedAndEndWhenKilled) {
  constexpr int kHogs = 48;
  const uint64_t free_before = free_bytes(mount_point());
  start_fallocates(kHogs);

  EXPECT_EQ(status().state(), "healthy");
  write_noise(at("other"), 1, kMiB);
  check(::fsync(open_file(at("other"), O_RDONLY).get()));
  verify_noise(at("other"), 1, kMiB);

  for (Process& hog : hogs) hog.signal(SIGKILL);
  for (Process& hog : hogs) EXPECT_EQ(hog.wait().status, 128 + SIGKILL);
  remount();
  for (int i = 0; i < kHogs; ++i) {
    EXPECT_EQ(stat_of(hog_file(i)).st_size, 0);
    EXPECT_EQ(stat_of(hog_file(i)).st_blocks, 0);
  }
  wait_until("the pages are free",
             [&] { return free_bytes(mount_point()) > free_before - 32 * kMiB; });
  unmount();
  fsck();
}

TEST_F(WaitingAsRoot, ASignalToTheDaemonEndsParkedRequests) {
  start_fallocates(8);
  daemon().signal(SIGTERM);
  for (Process& hog : hogs) EXPECT_EQ(hog.wait().status, 1);
  EXPECT_EQ(daemon().wait().status, 0);
  fsck();
}

TEST_F(Waiting, SyncsOnAHungLogLeaveOthersServedAndOutlastAHarmlessSignal) {
  auto& log = add_disk<FaultyDisk>(32 * kMiB);
  format(add_disk<Disk>(128 * kMiB).path(), log.path(), scratch("archive"));
  mount("cache=32M,noatime,io_timeout=600");
  write_noise(at("other"), 1, kMiB);
  const std::vector<FileDescriptor> files = open_files();
  check(::fsync(files[0].get()));
  log.set(Fault::kHangs);
  write_at(files[0], 0, "not yet durable");
  Callers syncs;
  for (const FileDescriptor& file : files) {
    syncs.start(SYS_fsync, [fd = file.get()] { return ::fsync(fd); });
  }
  const auto previous = std::signal(SIGUSR1, [](int) {});
  syncs.signal_all(SIGUSR1);

  Process victim({"sync", at("other")});
  wait_until("sync waits", [&] { return is_in_call(victim.pid(), SYS_fsync); });
  victim.signal(SIGKILL);
  EXPECT_EQ(victim.wait().status, 128 + SIGKILL);
  EXPECT_EQ(status().number("/pid"), static_cast<uint64_t>(daemon().pid()));
  verify_noise(at("other"), 1, kMiB);
  write_file(at("new"), "written meanwhile");
  EXPECT_EQ(syncs.waiting(), kWaiters);

  log.set(Fault::kNone);
  EXPECT_EQ(syncs.succeeded(), kWaiters);
  std::signal(SIGUSR1, previous);
}

TEST_F(Waiting, RequestsBehindACommitLeaveOthersServed) {
  auto& log = add_disk<FaultyDisk>(256 * kMiB);
  format(add_disk<Disk>(512 * kMiB).path(), log.path(), scratch("archive"));
  mount("cache=256M,noatime,io_timeout=600");
  write_noise(at("other"), 1, kMiB);
  const std::vector<FileDescriptor> files = open_files();
  std::string view = fosterfs({"txn", "begin", mount_point()});
  view.pop_back();
  // The install logs more than the log can buffer, and so stops midway with its locks held.
  const std::string value = noise(2, 60 * kKiB);
  for (int i = 0; i < kWaiters; ++i) {
    const std::string path = fmt::format("{}/{}", view, i);
    check(::setxattr(path.c_str(), "user.new", value.data(), value.size(), 0));
  }
  write_file(view + "/made", "so that the root is locked too");
  check(::fsync(files[0].get()));
  log.set(Fault::kHangs);
  Process commit({program("fosterfs"), "txn", "commit", view});
  Callers readers;
  for (const FileDescriptor& file : files) {
    readers.start(SYS_fgetxattr, [fd = file.get()] {
      ssize_t size = -1;
      wait_until("the commit shows", [&] {
        size = ::fgetxattr(fd, "user.new", nullptr, 0);
        return size >= 0 || errno != ENODATA;
      });
      return size;
    });
  }

  EXPECT_EQ(status().number("/pid"), static_cast<uint64_t>(daemon().pid()));
  verify_noise(at("other"), 1, kMiB);
  EXPECT_EQ(readers.waiting(), kWaiters);
  log.set(Fault::kNone);
  EXPECT_EQ(commit.wait().status, 0);
  EXPECT_EQ(readers.succeeded(), kWaiters);
}

TEST_F(Waiting, StatusAnswersWhileReadsAndWritesAreStuckOnAHungDevice) {
  auto& data = add_disk<FaultyDisk>(128 * kMiB);
  format(data);
  mount("cache=8M,noatime,io_timeout=600");
  for (const FileDescriptor& file : open_files()) write_at(file, 0, noise(1, 300 * kKiB));
  remount();
  const std::vector<FileDescriptor> files = open_files();
  write_file(at("new"), "");  // The kernel must now ask for the root's attributes.
  data.set(Fault::kHangs);
  Callers callers;
  for (int i = 0; i < kWaiters; i += 2) {
    callers.start(SYS_pread64, [fd = files[i].get()] {
      char byte = 0;
      return ::pread(fd, &byte, 1, 0);
    });
    callers.start(SYS_pwrite64, [fd = files[i + 1].get()] { return ::pwrite(fd, "x", 1, 1); });
  }

  EXPECT_EQ(status().number("/pid"), static_cast<uint64_t>(daemon().pid()));
  EXPECT_GT(free_bytes(mount_point()), 0U);
  EXPECT_GT(callers.waiting(), kWaiters / 2);
  data.set(Fault::kNone);
  EXPECT_EQ(callers.succeeded(), kWaiters);
}

}  // namespace
}  // namespace fosterfs::testing
