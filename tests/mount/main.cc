// Runs the tests in a child, so that even a crash or an interrupt leaves nothing mounted.
#include <gtest/gtest.h>
#include <mntent.h>
#include <sys/wait.h>

#include <csignal>

#include "tests/mount/files.h"
#include "tests/mount/process.h"
#include "tests/support/temp_dir.h"

namespace fosterfs::testing {
namespace {

int run_tests(const TempDir& directory) {
  ::setpgid(0, 0);
  ::umask(022);
  ::setenv("TMPDIR", directory.path().c_str(), 1);
  // No test looks at devices that are not its own.
  ::setenv("FOSTERFS_DEVICES", "", 1);
  if (::geteuid() != 0) {
    fmt::print("Leaving out the suites named *AsRoot, which need loop devices or a second user.\n");
    const std::string filter = GTEST_FLAG_GET(filter);
    GTEST_FLAG_SET(filter,
                   filter + (filter.find('-') == std::string::npos ? "-" : ":") + "*AsRoot.*");
  }
  return RUN_ALL_TESTS();
}

void detach_all_under(const TempDir& directory) {
  std::vector<std::string> mount_points;
  FILE* table = ::setmntent("/proc/self/mounts", "re");
  if (table == nullptr) fail_errno("cannot read the mount table");
  while (const mntent* entry = ::getmntent(table)) mount_points.emplace_back(entry->mnt_dir);
  ::endmntent(table);
  for (const std::string& mount_point : mount_points) {
    if (mount_point.starts_with(directory.path(""))) detach(mount_point);
  }
}

// Waits for the child's end or a signal, then ends all that the child started.
int supervise(pid_t child, const sigset_t& signals) {
  ::setpgid(child, child);
  int received = 0;
  ::sigwait(&signals, &received);
  ::kill(-child, SIGKILL);
  int status = 0;
  check(::waitpid(child, &status, 0));
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

int run_supervised() {
  const TempDir directory;
  check(::chmod(directory.path().c_str(), 0755));
  sigset_t signals;
  sigset_t before;
  ::sigemptyset(&signals);
  for (const int number : {SIGCHLD, SIGTERM, SIGINT, SIGHUP}) ::sigaddset(&signals, number);
  ::sigprocmask(SIG_BLOCK, &signals, &before);

  const pid_t child = check(::fork());
  if (child == 0) {
    ::sigprocmask(SIG_SETMASK, &before, nullptr);
    std::exit(run_tests(directory));
  }
  const int status = supervise(child, signals);
  detach_all_under(directory);
  return status;
}

}  // namespace
}  // namespace fosterfs::testing

int main(int argc, char** argv) try {
  ::testing::InitGoogleTest(&argc, argv);
  return fosterfs::testing::run_supervised();
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 1;
}
