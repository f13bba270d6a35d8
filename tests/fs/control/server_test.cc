#include "fs/control/server.h"

#include <gtest/gtest.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <fstream>
#include <future>
#include <sstream>

#include "fs/control/exit_note.h"
#include "fs/host/paths.h"
#include "fs/host/signature.h"
#include "fs/offline/format.h"
#include "fs/posix/file_system.h"
#include "fs/scrub/scrubber.h"
#include "fs/volume/volume.h"
#include "src/base/checksum.h"
#include "src/io/directory_store.h"
#include "src/io/file_device.h"
#include "tests/support/errors.h"
#include "tests/support/manual_runtime.h"
#include "tests/support/temp_dir.h"

namespace fosterfs {
namespace {

using testing::error_of;

constexpr uid_t kOwner = 1000;
constexpr uid_t kStranger = 1001;
constexpr uint64_t kVolumeBytes = 8 * kMiB;

uint64_t fingerprint(const std::string& path) {
  std::ostringstream content;
  content << std::ifstream(path).rdbuf();
  return checksum(as_bytes(content.str()));
}

// An image that libblkid takes for a swap area.
void create_swap_image(const std::string& path, uint64_t bytes) {
  create_image(path, bytes, /*preallocate=*/false);
  std::fstream image(path, std::ios::in | std::ios::out);
  image.seekp(1024).write("\1\0\0\0\xff\0\0\0", 8);
  image.seekp(kPageSize - 10) << "SWAPSPACE2";
}

class Control : public ::testing::Test {
 protected:
  Control() {
    create_image(path("data"), kVolumeBytes, /*preallocate=*/false);
    create_image(path("log"), kMinLogBytes, /*preallocate=*/false);
    Members members{open_device(path("data"), {}), open_device(path("log"), {}),
                    open_directory_store(path("archive"), {.create = true})};
    format_volume(members, {.volume = VolumeId::random()}, manual_.clock);
    volume_ = std::make_unique<Volume>(std::move(members),
                                       VolumeOptions{.cache_bytes = kMinCacheBytes}, runtime_);
    FileSystem::format(volume_->store(), {}, manual_.clock);
    files_ = std::make_unique<FileSystem>(volume_->store(), FileSystemOptions{}, runtime_);
    scrubber_ = std::make_unique<Scrubber>(*volume_, *files_, runtime_);
    options_ = {.daemon = {.pid = 42, .mount_point = path("mnt")}, .owner = kOwner};
  }

  std::string path(std::string_view name) const { return dir_.path(name); }
  VolumeState state() const { return volume_->status().state; }

  std::string handle(uid_t caller, std::string_view message) {
    return ControlServer(*volume_, *files_, *scrubber_, options_).handle(caller, message);
  }
  StatusReport ask(const ControlRequest& request, uid_t caller = kOwner) {
    return decode_reply(handle(caller, encode_request(request)));
  }
  StatusReport replace(std::string_view name, bool force = false) {
    return ask({ControlCommand::kReplace, path(name), force});
  }
  void finish_restore() { manual_.scheduler.run_for(std::chrono::seconds(5)); }

  void expect_refused(std::string_view name, bool force, std::string_view cause) {
    const bool existed = path_kind(path(name)) != PathKind::kMissing;
    const uint64_t before = fingerprint(path(name));
    const VolumeState state_before = state();
    const std::string message = error_of([&] { replace(name, force); }).what();
    EXPECT_NE(message.find(cause), std::string::npos) << message;
    EXPECT_NE(message.find(path(name)), std::string::npos) << message;
    EXPECT_EQ(path_kind(path(name)) != PathKind::kMissing, existed);
    EXPECT_EQ(fingerprint(path(name)), before);
    EXPECT_EQ(state(), state_before);
  }

  testing::TempDir dir_;
  testing::ManualRuntime manual_;
  Runtime runtime_ = manual_.runtime();
  std::unique_ptr<Volume> volume_;
  std::unique_ptr<FileSystem> files_;
  std::unique_ptr<Scrubber> scrubber_;
  ControlOptions options_;
};

TEST_F(Control, AnyoneMayAskForTheStatus) {
  const StatusReport report = ask({}, kStranger);
  EXPECT_EQ(report.volume.state, VolumeState::kHealthy);
  EXPECT_EQ(report.daemon.value_or(DaemonInfo{}).pid, 42);
  EXPECT_EQ(report.member(Role::kLog).member.path, path("log"));
}

TEST_F(Control, AStrangerMayChangeNothing) {
  for (const auto command : {ControlCommand::kSync, ControlCommand::kFail, ControlCommand::kReplace,
                             ControlCommand::kScrub, ControlCommand::kResumeScrub,
                             ControlCommand::kPauseScrub, ControlCommand::kCancelScrub}) {
    EXPECT_EQ(error_of([&] { ask({command, path("new"), true}, kStranger); }).code(), EPERM);
  }
  EXPECT_EQ(state(), VolumeState::kHealthy);
  EXPECT_EQ(path_kind(path("new")), PathKind::kMissing);
}

TEST_F(Control, RootMayFailTheDeviceOfAnotherUsersMount) {
  EXPECT_EQ(ask({ControlCommand::kFail}, 0).volume.state, VolumeState::kDegraded);
}

TEST_F(Control, GarbageGetsAnErrorReply) {
  EXPECT_EQ(error_of([&] { decode_reply(handle(kOwner, "\xff{")); }).code(), EINVAL);
}

TEST_F(Control, AReadOnlyMountKeepsItsMembers) {
  options_.daemon.read_only = true;
  EXPECT_EQ(error_of([&] { ask({ControlCommand::kFail}); }).code(), EROFS);
  EXPECT_EQ(error_of([&] { replace("new"); }).code(), EROFS);
  EXPECT_EQ(state(), VolumeState::kHealthy);
}

TEST_F(Control, SyncLeavesNothingUnarchived) {
  files_->mkdir(kRootInode, "d", 0755, {});
  files_->fsync();
  ASSERT_GT(ask({}).volume.archive.lag_bytes, 0U);
  EXPECT_EQ(ask({ControlCommand::kSync}).volume.archive.lag_bytes, 0U);
}

TEST_F(Control, AScrubObeysItsCommands) {
  EXPECT_EQ(ask({.command = ControlCommand::kScrub, .rate = 5}).scrub.rate, 5U);
  EXPECT_EQ(ask({ControlCommand::kPauseScrub}).scrub.state, ScrubState::kPaused);
  EXPECT_EQ(ask({ControlCommand::kResumeScrub}).scrub.state, ScrubState::kRunning);
  EXPECT_EQ(ask({ControlCommand::kCancelScrub}).scrub.state, ScrubState::kCancelled);
  EXPECT_EQ(error_of([&] { ask({ControlCommand::kResumeScrub}); }).code(), ESRCH);
}

TEST_F(Control, ReplaceCreatesAMissingImageOfTheVolumesSize) {
  ask({ControlCommand::kFail});
  EXPECT_EQ(replace("new").member(Role::kData).member.path, path("new"));
  finish_restore();
  EXPECT_EQ(state(), VolumeState::kHealthy);
  EXPECT_EQ(open_device(path("new"), {.read_only = true, .lock = false})->size(), kVolumeBytes);
}

TEST_F(Control, TheFailedDeviceItselfMayReturnWithoutForce) {
  ask({ControlCommand::kFail});
  replace("data");
  finish_restore();
  EXPECT_EQ(state(), VolumeState::kHealthy);
}

TEST_F(Control, AFailedImageThatWasEmptiedIsExtended) {
  ask({ControlCommand::kFail});
  ASSERT_EQ(::truncate(path("data").c_str(), 0), 0);
  replace("data");
  finish_restore();
  EXPECT_EQ(state(), VolumeState::kHealthy);
}

TEST_F(Control, AFileSystemIsOverwrittenOnlyByForce) {
  ask({ControlCommand::kFail});
  create_swap_image(path("swap"), kVolumeBytes);
  expect_refused("swap", false, "(swap); use -f");
  replace("swap", true);
  EXPECT_EQ(foreign_signature(path("swap")), "");
}

TEST_F(Control, AnotherVolumesDeviceNeedsForce) {
  create_image(path("other"), kVolumeBytes, /*preallocate=*/false);
  Superblock other = peek_superblock(path("data"), std::chrono::seconds(30));
  other.volume = VolumeId::random();
  write_superblock(*open_device(path("other"), {}), other);
  expect_refused("other", false, other.volume.to_string());
}

TEST_F(Control, ATooSmallDeviceKeepsItsSignatureDespiteForce) {
  ask({ControlCommand::kFail});
  create_swap_image(path("small"), 64 * kKiB);
  expect_refused("small", true, "larger");
}

TEST_F(Control, AMemberIsRefusedUnderAnyName) {
  ASSERT_EQ(::link(path("log").c_str(), path("alias").c_str()), 0);
  expect_refused("alias", true, "already this volume's log");
  expect_refused("data", true, "already this volume's data");
  expect_refused("archive/new", true, "inside the archive");
}

TEST_F(Control, APlaceInsideTheMountOrWithoutAFolderIsRefused) {
  expect_refused("mnt/new", true, "inside the volume");
  expect_refused("nowhere/new", true, "no folder");
  EXPECT_EQ(error_of([&] { ask({ControlCommand::kReplace, "new"}); }).code(), EINVAL);
}

TEST_F(Control, ABusyDeviceIsRefused) {
  create_image(path("busy"), kVolumeBytes, /*preallocate=*/false);
  const auto holder = open_device(path("busy"), {});
  expect_refused("busy", true, "in use");
}

TEST_F(Control, ANewLogImageHasThePresentSizeUnlessToldOtherwise) {
  const auto size_after = [&](const char* name, uint64_t size) {
    ask({.command = ControlCommand::kReplace,
         .path = path(name),
         .role = Role::kLog,
         .size = size});
    return open_device(path(name), {.read_only = true, .lock = false})->size();
  };
  EXPECT_EQ(error_of([&] { size_after("tiny", kMiB); }).code(), EINVAL);
  EXPECT_EQ(path_kind(path("tiny")), PathKind::kMissing);
  EXPECT_EQ(size_after("same", 0), kMinLogBytes);
  EXPECT_EQ(size_after("larger", 2 * kMinLogBytes), 2 * kMinLogBytes);
}

using ControlThreads = Control;

TEST_F(ControlThreads, TheStatusAnswersWhileItsFiguresAreHeldUp) {
  std::atomic<bool> held = false;
  options_.transactions_pending = [&] {
    held.wait(true);
    return uint64_t{7};
  };
  ControlServer server(*volume_, *files_, *scrubber_, options_);
  held = true;
  const StatusReport report = decode_reply(server.handle(kStranger, encode_request({})));
  held = false;
  held.notify_all();
  EXPECT_GT(report.stale_seconds, 0U);
  EXPECT_EQ(report.transactions_pending, 7U);
  while (decode_reply(server.handle(kStranger, encode_request({}))).stale_seconds != 0) {
    std::this_thread::yield();
  }
}

TEST_F(ControlThreads, ALongRequestGetsATicketAndHoldsNoCaller) {
  std::promise<void> gate;
  options_.logs_changed = [&] { gate.get_future().wait(); };
  ControlServer server(*volume_, *files_, *scrubber_, options_);
  const std::optional<uint64_t> ticket =
      decode_ticket(server.handle(kOwner, encode_request({.command = ControlCommand::kReplace,
                                                          .path = path("new"),
                                                          .role = Role::kLog,
                                                          .accepts_ticket = true})));
  const std::string collect =
      encode_request({.command = ControlCommand::kCollect, .number = ticket.value_or(0)});
  EXPECT_EQ(decode_ticket(server.handle(kOwner, collect)), ticket);
  EXPECT_EQ(error_of([&] { decode_reply(server.handle(kStranger, collect)); }).code(), EPERM);
  gate.set_value();
  std::string reply;
  while (decode_ticket(reply = server.handle(kOwner, collect))) std::this_thread::yield();
  EXPECT_EQ(decode_reply(reply).member(Role::kLog).member.path, path("new"));
  EXPECT_EQ(error_of([&] { decode_reply(server.handle(kOwner, collect)); }).code(), ESRCH);
}

TEST_F(ControlThreads, ASpareThatAppearsLateIsUsedOnce) {
  ControlServer server(*volume_, *files_, *scrubber_, options_);
  const auto job = server.spare().keep(path("disk/spare"), runtime_);
  const auto await = [&](SpareState wanted) {
    while (server.spare().status()->state != wanted) finish_restore();
  };
  ask({ControlCommand::kFail});
  finish_restore();
  EXPECT_EQ(server.spare().status()->state, SpareState::kUnusable);
  ASSERT_EQ(::mkdir(path("disk").c_str(), 0700), 0);
  await(SpareState::kUsed);
  finish_restore();
  EXPECT_EQ(state(), VolumeState::kHealthy);
  ask({ControlCommand::kFail});
  finish_restore();
  EXPECT_EQ(state(), VolumeState::kDegraded);
}

TEST_F(Control, AShortageCallsForNoSpare) {
  ask({ControlCommand::kFail});
  VolumeStatus status = volume_->status();
  EXPECT_TRUE(needs_new_data_device(status));
  status.short_member = Role::kData;
  EXPECT_FALSE(needs_new_data_device(status));
}

// What ExitWatch says of a child that runs `ending` and exits.
Error watch_child(void (*ending)(ExitNote&)) {
  ExitNote note;
  std::array<int, 2> gate{};
  EXPECT_EQ(::pipe(gate.data()), 0);
  const FileDescriptor gate_out(gate[0]);
  FileDescriptor gate_in(gate[1]);
  const pid_t child = ::fork();
  if (child == 0) {
    gate_in = {};
    char nothing = 0;
    if (::read(gate_out.get(), &nothing, 1) == 0) ending(note);
    ::_exit(0);
  }
  const auto watch = ExitWatch::open({.pid = child, .exit_note_fd = note.fd()});
  gate_in = {};
  Error result = watch ? error_of([&] { watch->wait(); }) : Error(ESRCH, "no watch");
  EXPECT_EQ(::waitpid(child, nullptr, WNOHANG), child);
  return result;
}

TEST(ExitWatch, TellsHowTheDaemonEnded) {
  EXPECT_EQ(watch_child([](ExitNote& note) { note.record_success(); }).code(), 0);
  const std::string failed = watch_child([](ExitNote& note) { note.record_failure("why"); }).what();
  EXPECT_TRUE(failed.ends_with(": why")) << failed;
  const std::string died = watch_child([](ExitNote&) {}).what();
  EXPECT_TRUE(died.starts_with("the daemon died")) << died;
}

TEST(ExitWatch, DoesNotTakeAnotherProcessForTheDaemon) {
  EXPECT_FALSE(ExitWatch::open({.pid = ::getpid(), .exit_note_fd = STDERR_FILENO}));
}

}  // namespace
}  // namespace fosterfs
