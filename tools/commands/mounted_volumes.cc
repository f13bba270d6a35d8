#include "tools/commands/mounted_volumes.h"

#include <algorithm>
#include <list>
#include <sstream>

#include "fs/control/protocol.h"
#include "fs/control/transport.h"
#include "fs/host/child_call.h"
#include "fs/host/text.h"
#include "tools/cli/moment.h"
#include "tools/commands/diagnosis.h"
#include "tools/members/archives.h"

namespace fosterfs {
namespace {

constexpr Duration kHistoryPatience = std::chrono::milliseconds(700);

// The daemon's reply, through the first mount of `device` that the caller can reach.
std::string fetch_status(const std::vector<MountEntry>& mounts, dev_t device) {
  std::string reply;
  for (const MountEntry& mount : mounts) {
    if (mount.device != device) continue;
    try {
      if (const auto top = find_mount(mount.mount_point); !top || top->device != device) {
        fail(ENOTTY, "{} is hidden by another mount", mount.mount_point);
      }
      return send_control(mount.mount_point, encode_request({}));
    } catch (const Error& error) {
      reply = encode_reply(error);
      if (error.code() == ENOTCONN) break;
    }
  }
  return reply;
}

void take_reply(MountAnswer& answer, const std::optional<std::string>& reply, Duration patience) {
  const std::string& where = answer.mount.mount_point;
  try {
    if (!reply) {
      fail(ETIMEDOUT, "the daemon of {} gave no answer in {}; see whether it is stopped or hung",
           where, format_duration(std::chrono::ceil<std::chrono::seconds>(patience)));
    }
    answer.report = decode_reply(*reply);
  } catch (const Error& error) {
    answer.error = error.code() == ENOTCONN ? dead_daemon_error(answer.mount) : error;
  }
}

std::string read_history(const std::string& path) {
  const auto store = read_archive(path);
  const archive::Archive archive(*store, archive::Access::kReadOnly);
  const archive::TimeSpan span = archive.time_span();
  if (!span.oldest || !span.newest) return "";
  return fmt::format("{} {} {}", unix_seconds(span.oldest->time), unix_seconds(span.newest->time),
                     archive.marks().size());
}

}  // namespace

std::vector<MountAnswer> ask_mounts(const std::vector<MountEntry>& mounts, Duration patience) {
  std::vector<MountAnswer> answers;
  std::list<ChildCall> calls;
  for (const MountEntry& mount : mounts) {
    const auto is_same = [&](const MountAnswer& one) { return one.mount.device == mount.device; };
    if (std::ranges::any_of(answers, is_same)) continue;
    answers.push_back({mount});
    calls.emplace_back([&] { return fetch_status(mounts, mount.device); });
  }
  const Deadline deadline(patience);
  auto call = calls.begin();
  for (MountAnswer& answer : answers) take_reply(answer, (call++)->await(deadline), patience);
  return answers;
}

void add_histories(std::span<StatusReport* const> reports, const Deadline& deadline) {
  std::list<ChildCall> calls;
  for (const StatusReport* report : reports) {
    const Member& archive = report->member(Role::kArchive).member;
    calls.emplace_back([&] {
      return archive.state == MemberState::kCurrent ? read_history(archive.path) : std::string();
    });
  }
  auto call = calls.begin();
  for (StatusReport* report : reports) {
    std::istringstream text((call++)->await(deadline).value_or(""));
    HistorySpan span;
    if (text >> span.oldest >> span.newest >> span.marks) report->history = span;
  }
}

std::vector<MountAnswer> survey_mounts() {
  std::vector<MountAnswer> answers = ask_mounts(list_mounts(), kSurveyPatience);
  std::vector<StatusReport*> reports;
  for (MountAnswer& answer : answers) {
    if (answer.report) reports.push_back(&*answer.report);
  }
  add_histories(reports, Deadline(kHistoryPatience));
  return answers;
}

}  // namespace fosterfs
