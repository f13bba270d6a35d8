// Finding and locking a volume's members.
#include <thread>

#include "fs/volume/volume.h"
#include "src/io/file_device.h"
#include "tests/support/errors.h"
#include "tests/support/manual_runtime.h"
#include "tests/tools/workshop.h"
#include "tools/members/mounted_mark.h"
#include "tools/members/open.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

class Discovery : public Workshop {
 protected:
  Discovery() {
    must("mkdir a");
    mkfs("a/v");
  }

  Members open(const std::string& member, const std::string& log = "",
               const std::string& archive = "") {
    return open_members(
        {path(member), log.empty() ? "" : path(log), archive.empty() ? "" : path(archive)},
        {.patience = patience_}, manual_.events);
  }

  // The members' paths below the folder, with "-" for no data device.
  std::string names(const Members& members) const {
    const size_t skip = path("").size() + 1;
    return fmt::format("{} {} {}", members.data ? members.data->path().substr(skip) : "-",
                       members.log->path().substr(skip), members.archive->path().substr(skip));
  }

  void expect_refused(const std::string& member, std::string_view cause,
                      const std::string& log = "") {
    const std::string before = snapshot();
    const std::string message = error_of([&] { open(member, log); }).what();
    EXPECT_NE(message.find(cause), std::string::npos) << message;
    EXPECT_EQ(snapshot(), before);
  }

  // Takes a/v out of service, and puts `replacement` in its place if there is one.
  void retire(const std::string& replacement) {
    Volume volume(open("a/v"), {.cache_bytes = kMinCacheBytes}, runtime_);
    volume.fail_data("a test");
    if (!replacement.empty()) {
      create_image(path(replacement), 8 * kMiB, /*preallocate=*/false);
      volume.replace_data(open_device(path(replacement), {}));
    }
    volume.close();
    manual_.events.clear();
  }

  ManualRuntime manual_;
  Runtime runtime_ = manual_.runtime();
  Duration patience_ = 50s;
};

TEST_F(Discovery, EitherDeviceLeadsToTheRest) {
  must("mkdir x y z; ln -s x/data link");
  mkfs("--log y/log --archive z/arc x/data");
  EXPECT_EQ(names(open("x/data")), "x/data y/log z/arc");
  EXPECT_EQ(names(open("y/log")), "x/data y/log z/arc");
  EXPECT_EQ(names(open("link")), "link y/log z/arc");
  EXPECT_EQ(manual_.events.text(), "");
}

TEST_F(Discovery, AMovedOrRenamedSetStaysTogether) {
  must("mv a b");
  EXPECT_EQ(names(open("b/v")), "b/v b/v.log b/v.archive");
  must("cd b; mv v w; mv v.log w.log; mv v.archive w.archive");
  EXPECT_EQ(names(open("b/w")), "b/w b/w.log b/w.archive");
  EXPECT_EQ(names(open("b/w.log")), "b/w b/w.log b/w.archive");
}

TEST_F(Discovery, ACopiedTreeUsesItsOwnMembers) {
  must("mkdir -p t/d t/l");
  mkfs("--log t/l/log --archive t/arc t/d/data");
  must("cp -a t u");
  EXPECT_EQ(names(open("u/d/data")), "u/d/data u/l/log u/arc");
  EXPECT_EQ(names(open("u/l/log")), "u/d/data u/l/log u/arc");
}

TEST_F(Discovery, AnIncompleteCopyNeverBorrowsFromTheOriginal) {
  must("for copy in b c d; do cp -a a $copy; done; rm -r b/v c/v.log d/v.archive; cp a/v a/twin");
  EXPECT_EQ(names(open("b/v")), "- b/v.log b/v.archive");
  expect_refused("c/v", "is a copy of the data device");
  expect_refused("d/v", "cannot use the archive");
  expect_refused("a/twin", "is a copy of the data device");
}

TEST_F(Discovery, TheDataDeviceMayMoveAlone) {
  must("mv a/v elsewhere");
  EXPECT_EQ(names(open("elsewhere")), "elsewhere a/v.log a/v.archive");
}

TEST_F(Discovery, OtherMembersThatMovedMustBeNamed) {
  must("mv a/v.log l; mv a/v.archive arc");
  expect_refused("a/v", path("a/v.log"));
  expect_refused("a/v", path("a/v.archive"), "l");
  EXPECT_EQ(names(open("a/v", "l", "arc")), "a/v l arc");
}

TEST_F(Discovery, ALostDataImageLeadsToTheLogBesideIt) {
  for (const char* loss : {"head -c 8M /dev/zero > a/v", ": > a/v", "rm a/v"}) {
    must(loss);
    const Members members = open("a/v");
    EXPECT_EQ(names(members), "- a/v.log a/v.archive") << loss;
    EXPECT_NE(members.data_problem.find(path("a/v")), std::string::npos) << members.data_problem;
  }
}

TEST_F(Discovery, AMistypedMemberDoesNotCostTheDataDevice) {
  expect_refused("a/typo", path("a/typo"));
  EXPECT_EQ(names(open("a/typo", "a/v.log")), "a/v a/v.log a/v.archive");
}

TEST_F(Discovery, ForeignMembersAreNeverUsed) {
  mkfs("other");
  expect_refused("a/v", "is foreign", "other.log");
  must("cp other a/v");
  const auto owner = open_device(path("a/v"), {});
  EXPECT_EQ(names(open("a/v.log")), "- a/v.log a/v.archive");
  must("rm -r a/v.archive; cp -a other.archive a/v.archive");
  expect_refused("a/v.log", "is foreign");
}

TEST_F(Discovery, AStaleDeviceLeadsToTheCurrentOne) {
  retire("new");
  EXPECT_EQ(names(open("a/v")), "new a/v.log a/v.archive");
  EXPECT_TRUE(manual_.events.contains(path("a/v") + " is stale")) << manual_.events.text();
}

TEST_F(Discovery, AStaleDeviceWithNoSuccessorLeavesTheVolumeDegraded) {
  retire("");
  EXPECT_EQ(names(open("a/v")), "- a/v.log a/v.archive");
}

TEST_F(Discovery, ABusyDataDeviceIsNotTakenForLost) {
  const auto holder = open_device(path("a/v"), {});
  EXPECT_EQ(error_of([&] { open("a/v.log"); }).code(), EBUSY);
}

TEST_F(Discovery, PatienceWithALockedVolumeEnds) {
  const Members held = open("a/v");
  patience_ = 50ms;
  EXPECT_EQ(error_of([&] { open("a/v"); }).code(), EBUSY);
}

TEST_F(Discovery, AMountThatIsOutOfSightIsRefusedAsMounted) {
  const Members held = open("a/v");
  const MountedMark mark(path("a/v.log"), 0xfffff);
  EXPECT_EQ(MountedMark::read(path("a/v.log")), dev_t{0xfffff});
  expect_refused("a/v", "is already mounted");
}

using DiscoveryThreads = Discovery;

TEST_F(DiscoveryThreads, ADaemonThatIsFinishingIsAwaited) {
  Members held = open("a/v");
  const std::jthread daemon([&] {
    std::this_thread::sleep_for(200ms);
    held = {};
  });
  EXPECT_EQ(names(open("a/v")), "a/v a/v.log a/v.archive");
}

}  // namespace
}  // namespace fosterfs::testing
