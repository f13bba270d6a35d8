// What status, its events and its metrics say of shortages, a planned replace and the spare.
#include <unistd.h>

#include <sstream>

#include "fs/control/monitor.h"
#include "fs/host/child_call.h"
#include "tests/support/manual_runtime.h"
#include "tests/tools/workshop.h"
#include "tools/commands/metrics.h"
#include "tools/commands/new_place.h"
#include "tools/commands/status_text.h"

namespace fosterfs::testing {
namespace {

using namespace std::chrono_literals;

class Advice : public Workshop {
 protected:
  Advice() {
    must("touch data log; mkdir archive");
    for (const Role role : {Role::kData, Role::kLog, Role::kArchive}) {
      volume_.members.push_back({{role, MemberState::kCurrent, 1, path(role_name(role))}});
    }
  }

  MemberStatus& member(Role role) { return volume_.members.at(static_cast<size_t>(role) - kFirst); }
  Transcript text() const { return {0, status_text(report_, diagnose(report_))}; }
  bool is_well() const { return fosterfs::is_well(report_, diagnose(report_)); }

  // The value of the first sample of a metric whose line holds `part`.
  std::string metric(const std::string& name, const std::string& part = "") const {
    std::istringstream lines(metrics_text({&report_, 1}));
    for (std::string line; std::getline(lines, line);) {
      if (line.starts_with("fosterfs_" + name + '{') && line.find(part) != std::string::npos) {
        return line.substr(line.rfind(' ') + 1);
      }
    }
    return "none";
  }

  Transcript news() {
    RecordedEvents events;
    monitor_.announce_changes(report_, events);
    return {0, events.text()};
  }

  static constexpr auto kFirst = static_cast<size_t>(Role::kData);
  StatusReport report_{.daemon = DaemonInfo{.mount_point = "/mnt"}};
  VolumeStatus& volume_ = report_.volume;
  Monitor monitor_;
};

TEST_F(Advice, AShortageIsNeverMetWithAReplace) {
  EXPECT_TRUE(is_well());
  volume_.state = VolumeState::kDegraded;
  for (const Role role : {Role::kData, Role::kLog, Role::kArchive}) {
    volume_.short_member = role;
    member(role).problem = "its disk is full";
    EXPECT_TRUE(text().says("resume by themselves") && text().says("no room")) << text().output;
    EXPECT_FALSE(text().says("replace")) << text().output;
    EXPECT_EQ(metric("member_short", fmt::format("role=\"{}\"", role_name(role))), "1");
    EXPECT_TRUE(news().says("its disk is full"));
    EXPECT_EQ(news().output, "");
    member(role).problem.clear();
  }
  volume_.short_member.reset();
  EXPECT_TRUE(news().says("has ended"));
}

TEST_F(Advice, AShortHistoryIsAProblemOfAHealthyVolume) {
  volume_.archive.retain_seconds = 3600;
  volume_.archive.history_short = volume_.archive.history_cuts = 1;
  volume_.archive.history_seconds = 42;
  EXPECT_FALSE(is_well());
  EXPECT_TRUE(text().says("state: healthy") && text().says("reaches back 42s"));
  EXPECT_EQ(metric("history_short") + metric("history_seconds") + metric("problem"), "1421");
  volume_.archive.history_short = 0;
  EXPECT_TRUE(is_well());
}

TEST_F(Advice, TheFormerDataDeviceIsToStayAttached) {
  volume_.state = VolumeState::kRestoring;
  member(Role::kData).member.state = MemberState::kRestoring;
  volume_.former_data = Member{Role::kData, MemberState::kCurrent, 1, "/old"};
  EXPECT_TRUE(text().says("replace --cancel /mnt` returns to it"));
  EXPECT_EQ(metric("former_data_up"), "1");
  volume_.former_data->state = MemberState::kFailed;
  EXPECT_TRUE(text().says("Keep /old attached") && !text().says("--cancel"));
}

TEST_F(Advice, ADamagedArchiveKeepsItsMarks) {
  volume_.state = VolumeState::kDegraded;
  volume_.archive.damaged = 1;
  member(Role::kArchive).problem = "a run is damaged";
  EXPECT_EQ(diagnose(report_).action, "fosterfs wait /mnt");
}

TEST_F(Advice, FiguresThatAreLongOverdueAreAProblem) {
  report_.stale_seconds = 1;
  EXPECT_TRUE(is_well());
  report_.stale_seconds = 20;
  EXPECT_FALSE(is_well());
}

TEST_F(Advice, ASuccessorIsProposedOnlyOnADiskThatWorksAndHasRoom) {
  MemberStatus& lost = member(Role::kArchive);
  lost.member.state = MemberState::kFailed;
  lost.problem = "it was deleted";
  EXPECT_EQ(suggest_place(report_, lost), path("archive.new"));
  lost.problem = "cannot list it: " + describe_errno(EIO);
  EXPECT_EQ(suggest_place(report_, lost), kSomeFolder);

  lost.problem = "it was deleted";
  volume_.used_bytes = UINT64_MAX;
  EXPECT_EQ(suggest_place(report_, lost), kSomeFolder);
  volume_.used_bytes = 0;

  must("mkdir detached");
  lost.member.path = path("detached/archive");
  EXPECT_EQ(suggest_place(report_, lost), kSomeFolder);

  lost.member.path = path("archive");
  member(Role::kData).problem = member(Role::kLog).problem = "failing";
  EXPECT_EQ(suggest_place(report_, lost), kSomeFolder);
}

TEST(ChildCall, GivesTheAnswerOrNoneIfTheCallThrowsOrHangs) {
  const Deadline never(Duration::max());
  const std::string large(kMiB, '$');
  EXPECT_EQ(ChildCall([&] { return std::string(large); }).await(never), large);
  EXPECT_EQ(ChildCall([] { return std::string(); }).await(never), "");
  EXPECT_FALSE(ChildCall([]() -> std::string { fail(EIO, "injected"); }).await(never));
  EXPECT_FALSE(ChildCall([] { return std::to_string(::pause()); }).await(Deadline(10ms)));
}

using Check = Workshop;

TEST_F(Check, ExitsWithOneUnlessAllIsWell) {
  mkfs("v");
  expect_untouched("fosterfs status --check v", 0, "state: healthy");
  must(": > v");
  expect_untouched("fosterfs status v.log", 0, "state: degraded");
  expect_untouched("fosterfs status --check --json v.log", 1, "degraded");
  expect_untouched("fosterfs status --check ''", 2, "TARGET");
  expect_untouched("fosterfs status --log v.log", 2, "need a MEMBER");
}

TEST_F(Check, AnUpgradeOfTheProgramIsRefused) {
  expect_untouched("fosterfs upgrade .", 2, "give --format");
}

}  // namespace
}  // namespace fosterfs::testing
