// What the programs read from people and show to them.
#include "fs/host/text.h"

#include <gtest/gtest.h>

#include "fs/host/paths.h"
#include "tests/support/errors.h"
#include "tests/support/manual_runtime.h"
#include "tests/tools/workshop.h"
#include "tools/cli/moment.h"
#include "tools/cli/progress.h"
#include "tools/cli/units.h"
#include "tools/commands/status_text.h"
#include "tools/mount/options.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

TEST(Moments, AreReadInEveryFormAndShownAsTheyAreRead) {
  using namespace std::chrono_literals;
  const WallTime noon(1797854400s);
  for (const char* text : {"2026-12-21T12:00:00Z", "2026-12-21 13:30:00.000+01:30", "1h30m ago"}) {
    EXPECT_EQ(parse_time(text, noon + 90min), noon) << text;
  }
  EXPECT_EQ(parse_time(format_time(noon - 1ms), {}), noon);
  EXPECT_EQ(parse_time(format_time(noon).substr(0, 16), {}), noon);
  EXPECT_EQ(parse_time("9999-01-01 00:00", {}), WallTime::max());
  for (const char* text :
       {"", "noon", "long ago", "2026-02-30 10:00", "2026-12-21", "infinite-past"}) {
    EXPECT_FALSE(parse_time(text, noon)) << text;
  }
}

TEST(Moments, AreReadInAnyCaseAndSpacingButNeverGuessed) {
  ::setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3", 1);
  ::tzset();
  const WallTime noon(1797854400s);
  for (const char* text : {"2026-12-21t12:00z", " 2026-12-21  12:00:00 UTC\r",
                           "2026-12-21 13:00:00 +0100", "An Hour AGO", "2026/12/21 13:00", "13:00",
                           "Today 13:00:00", "@1797854400", "60\u00a0min ago"}) {
    EXPECT_EQ(parse_time(text, noon + 1h), noon) << text;
  }
  EXPECT_EQ(parse_time("yesterday 9:00", noon), noon - 28h);
  EXPECT_EQ(parse_time("2026-10-25 02:30+02:00", noon), WallTime(1792888200s));
  for (const char* text : {"01/02/03 10:00", "21.12.2026 10:00", "yesterday", "25:00", "v1:2"}) {
    EXPECT_FALSE(parse_time(text, noon)) << text;
  }
  for (const char* text : {"2026-10-25 02:30", "2026-03-29 02:30"}) {
    EXPECT_EQ(error_of([&] { parse_time(text, noon); }).code(), EINVAL) << text;
  }
  ::unsetenv("TZ");
  ::tzset();
}

TEST(Units, SizesAreReadAsPeopleTypeThem) {
  const std::vector<std::pair<const char*, uint64_t>> cases = {{"4096", 4096},
                                                               {"512M", 512 * kMiB},
                                                               {"4g", 4 * kGiB},
                                                               {"4GiB", 4 * kGiB},
                                                               {"4 gb", 4 * kGiB},
                                                               {"1.5G", 1536 * kMiB},
                                                               {".5k", 512},
                                                               {"\t4\u00a0Gi\r\n", 4 * kGiB},
                                                               {"2 Megabytes", 2 * kMiB},
                                                               {"010M", 10 * kMiB},
                                                               {"7E", 7 * kGiB * kGiB},
                                                               {"9223372036854775807", INT64_MAX}};
  for (const auto& [text, bytes] : cases) EXPECT_EQ(parse_size(text, "size"), bytes) << text;
}

TEST(Units, OtherSizesAreRefusedByName) {
  for (const char* text : {"", "M", "-1", "4X", "4GG", "1,5G", "1..5G", "1.5", "4G4", "0x10", "1e3",
                           "8E", "16E", "9223372036854775808", "99999999999999999999999"}) {
    const Error error = error_of([&] { parse_size(text, "--size"); });
    EXPECT_EQ(error.code(), EINVAL) << text;
    EXPECT_TRUE(std::string(error.what()).starts_with(fmt::format("--size: '{}'", text)));
  }
}

TEST(Units, DurationsAreSumsOfTerms) {
  const std::vector<std::pair<const char*, Duration>> cases = {
      {"30", 30s},       {"500ms", 500ms},        {"1.5S", 1500ms}, {"2 minutes", 2min},
      {"1h 30m", 90min}, {"1 Day, 2 hours", 26h}, {"1y", 8766h}};
  for (const auto& [text, time] : cases) EXPECT_EQ(parse_duration(text, "t"), time) << text;
  for (const char* text : {"", "s", "-2", "1h30", "1 2s", "3 parsecs", "99999w", "9000w9000w"}) {
    EXPECT_EQ(error_of([&] { parse_duration(text, "t"); }).code(), EINVAL) << text;
  }
}

MountPlan plan(std::vector<std::string> lists, bool sloppy = false) {
  return plan_mount({"/v.img", "/mnt/", std::move(lists), false, sloppy});
}

TEST(MountOptions, ReachTheirLayers) {
  const MountPlan result =
      plan({"defaults,cache=1g,,ro,noatime", "recovery=eager,io_timeout=2,cache=32M,x-a=b"});
  EXPECT_EQ(result.volume.cache_bytes, 32 * kMiB);
  EXPECT_TRUE(result.volume.eager_recovery);
  EXPECT_TRUE(result.volume.read_only);
  EXPECT_EQ(result.members.io_timeout, 2s);
  EXPECT_EQ(result.session.file_system.atime, AtimePolicy::kNever);
  EXPECT_TRUE(result.volume.warm_restart);
  EXPECT_FALSE(plan({"warm=off"}).volume.warm_restart);
  EXPECT_TRUE(plan({"warm=off,warm=on"}).volume.warm_restart);
  EXPECT_FALSE(plan({"ro,rw"}).volume.read_only);
}

TEST(MountOptions, PathsMayHoldCommas) {
  const MountPlan result = plan({R"(log=/a\,b=c,archive="/d,e f/",ro)"});
  EXPECT_EQ(result.members.log, "/a,b=c");
  EXPECT_EQ(result.members.archive, "/d,e f");
  EXPECT_TRUE(result.session.read_only);
}

TEST(MountOptions, SloppinessForgivesOnlyUnknownOnes) {
  EXPECT_EQ(error_of([] { plan({"colour"}); }).code(), EINVAL);
  EXPECT_TRUE(plan({"colour,ro"}, true).volume.read_only);
  for (const char* bad : {"cache", "cache=", "cache=1k", "cache=7E", "recovery=soon",
                          "log=", "io_timeout=0", "log=\"/a", "at=", "spare=", "warm=yes"}) {
    EXPECT_EQ(error_of([&] { plan({bad}, true); }).code(), EINVAL) << bad;
  }
}

TEST(Progress, IsABarWithRateAndTimeLeftOnATerminal) {
  ManualClock clock;
  ProgressMeter meter("restoring", clock, /*terminal=*/true);
  EXPECT_EQ(meter.update(0, 0), "\r\x1b[Krestoring [            ] 0% (0 B of 0 B)");
  clock.advance(2s);
  EXPECT_EQ(meter.update(256 * kMiB, kGiB),
            "\r\x1b[Krestoring [###         ] 25% (256 MiB of 1 GiB), 128 MiB/s, 6s left");
  EXPECT_EQ(meter.finish(), "\r\x1b[K");
}

TEST(Progress, IsAnOccasionalPlainLineElsewhere) {
  ManualClock clock;
  ProgressMeter meter("restoring", clock, /*terminal=*/false);
  EXPECT_EQ(meter.update(kMiB, 4 * kMiB), "");
  clock.advance(2s);
  EXPECT_EQ(meter.update(3 * kMiB, 4 * kMiB),
            "restoring: 75% (3 MiB of 4 MiB), 1 MiB/s, 1s left\n");
  EXPECT_EQ(meter.update(4 * kMiB, 4 * kMiB), "");
  EXPECT_EQ(meter.finish(), "");
}

StatusReport report_of(VolumeState state, MemberState data_state, const std::string& data_path) {
  const DeviceStats io{.io_uring = true, .direct_io = true};
  return {.volume = {.state = state,
                     .members = {{{Role::kData, data_state, 1, data_path}, "", io},
                                 {{Role::kLog, MemberState::kCurrent, 2, "/l"}, "", io},
                                 {{Role::kArchive, MemberState::kCurrent, 3, "/a"}}}},
          .daemon = DaemonInfo{.pid = 7, .mount_point = "/my files"}};
}

using Status = Workshop;

TEST_F(Status, ALostImageIsMendedOntoAnUnusedName) {
  must("touch v.img.new v.img.log");
  auto report = report_of(VolumeState::kDegraded, MemberState::kFailed, path("v.img"));
  report.volume.members[1].member.path = path("v.img.log");
  EXPECT_EQ(diagnose(report).action,
            "fosterfs replace --wait '/my files' " + shell_quote(path("v.img.new2")));
}

TEST_F(Status, AVolumeThatIsNotMountedIsMountedFirst) {
  auto report = report_of(VolumeState::kDegraded, MemberState::kFailed, "/dev/sdb");
  report.daemon.reset();
  EXPECT_EQ(diagnose(report).action,
            R"(m=$(mktemp -d) && mount.fosterfs /l "$m" && fosterfs replace --wait "$m" )"
            R"(/dev/NEW_DEVICE && fosterfs unmount "$m" && rmdir "$m")");
}

TEST_F(Status, AnArchiveIsNotGivenUpForAPlaceholder) {
  auto report = report_of(VolumeState::kDegraded, MemberState::kCurrent, "/d");
  report.daemon.reset();
  report.volume.members[2].member = {Role::kArchive, MemberState::kFailed, 3, path("away/archive")};
  const Transcript refusal = run("mount.fosterfs() { echo mounted; }; " + diagnose(report).action);
  EXPECT_TRUE(refusal.says("/NEW_DISK")) << refusal.output;
  EXPECT_FALSE(refusal.says("mounted"));
}

TEST_F(Status, AFailingArchiveIsNotBlamedOnTheDataDevice) {
  auto report = report_of(VolumeState::kDegraded, MemberState::kCurrent, "/d");
  report.volume.members[2].problem = "No space left";
  EXPECT_TRUE(diagnose(report).problem.starts_with("The archive /a is failing (No space left)"));
}

TEST_F(Status, TextShowsProgressAndKeepsNamesHarmless) {
  auto report = report_of(VolumeState::kRestoring, MemberState::kRestoring, "/d\x1b[2J");
  report.volume.restore = {kMiB, 4 * kMiB};
  report.damaged_files = {"/a\n    state: healthy"};
  report.scrub = {.state = ScrubState::kPaused,
                  .rate = kMiB,
                  .done_bytes = kMiB,
                  .total_bytes = 2 * kMiB,
                  .pages_repaired = 2,
                  .pages_lost = 1};
  const Transcript page{0, status_text(report, diagnose(report))};
  EXPECT_TRUE(page.says("    state: restoring\n")) << page.output;
  EXPECT_TRUE(page.says("  restore: 25% (1 MiB of 4 MiB)\n"));
  EXPECT_TRUE(page.says(R"(/a\x0a    state: healthy)"));
  EXPECT_TRUE(page.says("paused at 50% (1 MiB of 2 MiB), limited to 1 MiB/s: 2 pages repaired, 1"));
  EXPECT_FALSE(page.says("\x1b"));
}

using Words = Workshop;

TEST_F(Words, TheShellReadsAQuotedWordBack) {
  for (const char* word : {"/plain", "", "a b", "it's", "$(id) `id` *", "~", "a\\b\"!",
                           "\n\x1b'\\x41\377abc", "caf\xc3\xa9"}) {
    const std::string quoted = shell_quote(word);
    EXPECT_EQ(printable(quoted), quoted);
    EXPECT_EQ(must("printf '<%s>' " + quoted), fmt::format("<{}>", word));
  }
}

TEST_F(Words, AnAbsolutePathResolvesFoldersButKeepsTheLastLink) {
  must(
      "mkdir -p real/sub; ln -s real/sub folder; ln -s image real/sub/link; touch real/sub/image;"
      "ln -s loop loop");
  const std::string top = path("");
  EXPECT_EQ(absolute_path(top + "/folder//link"), top + "/real/sub/link");
  EXPECT_EQ(real_path(top + "/folder/link"), top + "/real/sub/image");
  EXPECT_EQ(absolute_path(top + "/folder/../new/./"), top + "/real/new");
  EXPECT_EQ(absolute_path(top + "/loop/x"), top + "/loop/x");
  EXPECT_EQ(absolute_path("/" + top), top);
  for (const char* root : {"/", "//", "/.", "/..", "///"}) EXPECT_EQ(absolute_path(root), "/");
}

}  // namespace
}  // namespace fosterfs::testing
