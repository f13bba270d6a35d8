// What tells an operator of a volume: rates, events, the notify program and metrics.
#include <fmt/format.h>

#include "fs/control/monitor.h"
#include "tests/support/manual_runtime.h"
#include "tests/tools/workshop.h"
#include "tools/commands/metrics.h"
#include "tools/commands/status_text.h"
#include "tools/mount/notifier.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

StatusReport healthy_report() {
  StatusReport report{.daemon = DaemonInfo{.mount_point = "/mnt"}};
  for (const Role role : {Role::kData, Role::kLog, Role::kArchive}) {
    report.volume.members.push_back({{role, MemberState::kCurrent, 1, "/path"}});
  }
  return report;
}

TEST(Monitor, ARateFollowsTheLastHalfMinuteAndStartsOverWithTheWork) {
  Monitor monitor;
  StatusReport report = healthy_report();
  report.volume.members[0].member.state = MemberState::kRestoring;
  Duration now{};
  const auto advance = [&](int seconds, uint64_t rate) {
    for (; seconds > 0; --seconds) {
      report.volume.restore.done_bytes += rate;
      report.rates = monitor.measure(report, now += 1s);
    }
    return report.rates.restore;
  };
  EXPECT_EQ(advance(1, 100), 0U);
  EXPECT_EQ(advance(60, 100), 100U);
  EXPECT_EQ(advance(30, 7), 7U);
  report.volume.restore.done_bytes = 0;
  EXPECT_EQ(advance(3, 50), 50U);
  report.volume.members[0].member.state = MemberState::kCurrent;
  EXPECT_EQ(advance(1, 50), 0U);
}

TEST(Monitor, EachChangeIsAnnouncedOnce) {
  Monitor monitor;
  StatusReport report = healthy_report();
  const auto news = [&] {
    RecordedEvents events;
    monitor.announce_changes(report, events);
    return Transcript{0, events.text()};
  };
  report.scrub = {.state = ScrubState::kFinished, .number = 4};
  EXPECT_EQ(news().output, "");
  report.volume.state = VolumeState::kDegraded;
  EXPECT_TRUE(news().says("now degraded"));
  report.volume.archive.full = 1;
  EXPECT_TRUE(news().says("archive is full"));
  report.scrub = {.state = ScrubState::kFinished, .number = 5, .pages_lost = 2};
  EXPECT_TRUE(news().says("2 lost"));
  EXPECT_EQ(news().output, "");
}

TEST(StatusText, HasColourAndFoldsOnlyWhenAskedAndNeverFoldsTheCommand) {
  StatusReport report = healthy_report();
  report.volume.state = VolumeState::kRestoring;
  report.volume.restore = {kGiB, 4 * kGiB};
  report.rates.restore = 16 * kMiB;
  const Diagnosis diagnosis{"one two three four five six", "a command that is wider than that"};
  const Transcript plain{0, status_text(report, diagnosis)};
  EXPECT_TRUE(plain.says("restore: 25% (1 GiB of 4 GiB), 16 MiB/s, 3m12s left\n")) << plain.output;
  EXPECT_TRUE(plain.says(diagnosis.problem) && !plain.says("\x1b"));
  const Transcript fancy{0, status_text(report, diagnosis, {.colour = true, .width = 30})};
  EXPECT_TRUE(fancy.says("state: \x1b[33mrestoring\x1b[0m\n")) << fancy.output;
  EXPECT_TRUE(fancy.says("problem: one two three four\n           five six\n"));
  EXPECT_TRUE(fancy.says(diagnosis.action));
}

TEST(Metrics, KeepEachFamilyTogetherAndEscapeLabels) {
  std::vector<StatusReport> reports(2, healthy_report());
  reports[0].volume.pages_repaired = 3;
  reports[1].daemon = DaemonInfo{.mount_point = "/a\"\\\n"};
  const std::string volume = VolumeId().to_string();
  const Transcript text{0, metrics_text(reports)};
  EXPECT_TRUE(text.says(fmt::format(R"(# TYPE fosterfs_pages_repaired_total counter
fosterfs_pages_repaired_total{{volume="{0}",mountpoint="/mnt"}} 3
fosterfs_pages_repaired_total{{volume="{0}",mountpoint="/a\"\\\\x0a"}} 0
)",
                                    volume)))
      << text.output;
}

class NotifyThreads : public Workshop {
 protected:
  NotifierOptions program(const std::string& body) const {
    must("cat > notify <<'END'\n#!/bin/bash\ncd \"${0%/*}\"\n" + body + "\nEND\nchmod +x notify");
    return {path("notify"), "/my files"};
  }

  RecordedEvents complaints_;
};

TEST_F(NotifyThreads, EventsThatComeDuringARunShareTheNextWithinABound) {
  {
    Notifier notifier(
        program("{ echo \"$FOSTERFS_MOUNT|$FOSTERFS_SEVERITY|$FOSTERFS_MESSAGE\"; cat; "
                "} >> told; until [[ -e go ]]; do sleep 0.01; done"),
        complaints_);
    notifier.report(Severity::kInfo, "$(touch run)\n");
    must("until [[ -s told ]]; do sleep 0.01; done");
    for (int i = 0; i < 20'000; ++i) notifier.report(Severity::kWarning, "a bad page");
    notifier.report(Severity::kError, "the worst");
    must("touch go");
  }
  EXPECT_EQ(must("test ! -e run; uniq told | sed 's/: [0-9]* more/: N more/'"),
            "/my files|info|$(touch run)\\x0a\ninfo: $(touch run)\\x0a\n/my files|error|the worst\n"
            "warning: a bad page\nerror: the worst\ninfo: N more events are in syslog\n");
  EXPECT_EQ(complaints_.text(), "");
}

TEST_F(NotifyThreads, AProgramThatFailsHangsOrIsMissingIsComplainedOf) {
  Notifier(program("exit 7"), complaints_).report(Severity::kInfo, "x");
  EXPECT_TRUE(complaints_.contains("exited with status 7"));
  NotifierOptions options = program("sleep 1000");
  options.time_limit = 50ms;
  Notifier(options, complaints_).report(Severity::kInfo, "x");
  EXPECT_TRUE(complaints_.contains("took too long"));
  Notifier({path("missing")}, complaints_).report(Severity::kInfo, "x");
  EXPECT_TRUE(complaints_.contains("cannot be run"));
}

}  // namespace
}  // namespace fosterfs::testing
