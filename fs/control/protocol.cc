#include "fs/control/protocol.h"

#include <nlohmann/json.hpp>

#include "fs/control/transport.h"
#include "fs/control/work_rate.h"
#include "fs/host/text.h"

namespace fosterfs {
namespace {

using Json = nlohmann::ordered_json;
using TextEncoder = std::string (*)(std::string_view);

constexpr std::array kCommandNames = {
    "status",        "sync",        "fail",           "replace",        "scrub",
    "resume-scrub",  "pause-scrub", "cancel-scrub",   "cancel-replace", "grow",
    "mark",          "unmark",      "compact",        "pause-archive",  "resume-archive",
    "set-retention", "set-limit",   "upgrade-format", "collect"};
// The strings of a report that is too long are cut to this length, and then by halves until it
// fits.
constexpr size_t kShortText = 200;
constexpr int kMaxReplyDepth = 4;
constexpr size_t kMaxErrorText = 2500;

// JSON strings must be UTF-8 and paths need not be, so each byte travels as one code point.
std::string widen(std::string_view bytes) {
  std::string text;
  for (const char c : bytes) {
    const auto byte = static_cast<uint8_t>(c);
    if (byte >= 0x80) text += static_cast<char>(0xc0 | (byte >> 6));
    text += byte >= 0x80 ? static_cast<char>(0x80 | (byte & 0x3f)) : c;
  }
  return text;
}

std::string narrow(const Json& value) {
  const auto& text = value.get_ref<const std::string&>();
  std::string bytes;
  for (size_t at = 0; at < text.size(); ++at) {
    auto byte = static_cast<uint8_t>(text[at]);
    if (byte > 0xc3) fail(EINVAL, "a control message holds a character above U+00FF");
    // The parser has checked that a second byte follows.
    if (byte >= 0x80) byte = static_cast<uint8_t>((byte << 6) | (text[++at] & 0x3f));
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

// The parser does not recurse, but copying a value does, so nesting is dropped as it is read. All
// numbers are integers. Any other becomes null, as converting one that is too large is undefined.
Json parse_message(std::string_view message, int max_depth) {
  return Json::parse(message, [&](int depth, Json::parse_event_t event, Json& value) {
    if (event == Json::parse_event_t::value && value.is_number_float()) value = nullptr;
    return depth <= max_depth;
  });
}

// Calls visit(group, name, counter) for each number in a VolumeStatus. Top-level ones have no
// group.
template <typename Status, typename Visit>
void for_each_counter(Status& status, Visit visit) {
  visit(nullptr, "total_bytes", status.total_bytes);
  visit(nullptr, "used_bytes", status.used_bytes);
  visit(nullptr, "pages_repaired", status.pages_repaired);
  visit(nullptr, "pages_rebuilt", status.pages_rebuilt);
  visit(nullptr, "pages_lost", status.pages_lost);
  visit("restart", "pages_pending", status.restart.pages_pending);
  visit("restart", "pages_prefetched", status.restart.pages_prefetched);
  visit("restore", "done_bytes", status.restore.done_bytes);
  visit("restore", "total_bytes", status.restore.total_bytes);
  visit("restore", "segments_on_demand", status.restore.segments_on_demand);
  visit("restore", "segments_swept", status.restore.segments_swept);
  visit("seed", "done_bytes", status.seed.done_bytes);
  visit("seed", "total_bytes", status.seed.total_bytes);
  visit("archive", "runs", status.archive.runs);
  visit("archive", "bytes", status.archive.bytes);
  visit("archive", "lag_bytes", status.archive.lag_bytes);
  visit("archive", "merges", status.archive.merges);
  visit("archive", "folds", status.archive.folds);
  visit("archive", "retain_seconds", status.archive.retain_seconds);
  visit("archive", "limit_bytes", status.archive.limit_bytes);
  visit("archive", "full", status.archive.full);
  visit("archive", "paused", status.archive.paused);
  visit("archive", "as_of", status.archive.as_of);
  visit("archive", "damaged", status.archive.damaged);
  visit("log", "size_bytes", status.log.size_bytes);
  visit("log", "used_bytes", status.log.used_bytes);
  visit("log", "writes", status.log.writes);
  visit("log", "syncs", status.log.syncs);
  visit("log", "shared_syncs", status.log.shared_syncs);
  visit("log", "checkpoints", status.log.checkpoints);
  visit("tree", "foster_children", status.tree.foster_children);
  visit("tree", "adoptions", status.tree.adoptions);
  visit("tree", "merges", status.tree.merges);
  visit("cache", "size_bytes", status.cache.size_bytes);
  visit("cache", "dirty_bytes", status.cache.dirty_bytes);
  visit("cache", "misses", status.cache.misses);
}

// Likewise for those that the daemon of the first release does not send.
template <typename Status, typename Visit>
void for_each_later_counter(Status& status, Visit visit) {
  visit("restore", "pages_unverified", status.restore.pages_unverified);
  visit("archive", "history_short", status.archive.history_short);
  visit("archive", "history_seconds", status.archive.history_seconds);
  visit("archive", "history_cuts", status.archive.history_cuts);
  visit("archive", "end_lsn", status.archive.end_lsn);
  visit("log", "device_bytes", status.log.device_bytes);
}

template <typename Stats, typename Visit>
void for_each_device_field(Stats& io, Visit visit) {
  visit("io_uring", io.io_uring);
  visit("direct_io", io.direct_io);
  visit("io_uring_ops", io.io_uring_ops);
  visit("bytes_read", io.bytes_read);
  visit("bytes_written", io.bytes_written);
  visit("flushes", io.flushes);
  visit("errors", io.errors);
}

template <typename Scrub, typename Visit>
void for_each_scrub_counter(Scrub& scrub, Visit visit) {
  visit("number", scrub.number);
  visit("rate", scrub.rate);
  visit("started", scrub.started);
  visit("ended", scrub.ended);
  visit("done_bytes", scrub.done_bytes);
  visit("total_bytes", scrub.total_bytes);
  visit("pages_repaired", scrub.pages_repaired);
  visit("pages_lost", scrub.pages_lost);
  visit("archive_damage", scrub.archive_damage);
}

// The one of `values` that `name_of` gives this name.
template <typename Enum>
Enum parse_name(const Json& name, const char* (*name_of)(Enum),
                std::initializer_list<Enum> values) {
  for (const Enum value : values) {
    if (name == name_of(value)) return value;
  }
  fail(EPROTO, "the daemon's reply holds the unknown word {}", name.dump());
}

MemberState parse_member_state(const Json& name) {
  return parse_name(name, state_name,
                    {MemberState::kCurrent, MemberState::kFailed, MemberState::kRestoring});
}

Json text_or_null(const std::string& text, TextEncoder encode) {
  return text.empty() ? Json() : Json(encode(text));
}

Json text_array(const std::vector<std::string>& texts, TextEncoder encode) {
  Json array = Json::array();
  for (const std::string& text : texts) array.push_back(encode(text));
  return array;
}

Json member_to_json(const MemberStatus& status, TextEncoder encode) {
  Json json;
  json["role"] = role_name(status.member.role);
  json["path"] = encode(status.member.path);
  json["state"] = state_name(status.member.state);
  json["generation"] = status.member.generation;
  json["problem"] = text_or_null(status.problem, encode);
  if (status.member.role != Role::kArchive) {
    for_each_device_field(status.io, [&](const char* name, auto value) { json[name] = value; });
  }
  return json;
}

MemberStatus member_from_json(const Json& json) {
  MemberStatus status;
  Member& member = status.member;
  member.role = parse_role(json.at("role").get<std::string>());
  member.path = narrow(json.at("path"));
  member.state = parse_member_state(json.at("state"));
  json.at("generation").get_to(member.generation);
  if (!json.at("problem").is_null()) status.problem = narrow(json.at("problem"));
  if (member.role != Role::kArchive) {
    for_each_device_field(status.io,
                          [&](const char* name, auto& value) { json.at(name).get_to(value); });
  }
  return status;
}

Json scrub_to_json(const ScrubStatus& scrub, TextEncoder encode) {
  Json json;
  json["state"] = state_name(scrub.state);
  for_each_scrub_counter(scrub, [&](const char* name, uint64_t value) { json[name] = value; });
  json["problem"] = text_or_null(scrub.problem, encode);
  return json;
}

ScrubStatus scrub_from_json(const Json& json) {
  ScrubStatus scrub;
  scrub.state = parse_name(json.at("state"), state_name,
                           {ScrubState::kNone, ScrubState::kRunning, ScrubState::kPaused,
                            ScrubState::kCancelled, ScrubState::kFinished});
  for_each_scrub_counter(scrub,
                         [&](const char* name, uint64_t& value) { json.at(name).get_to(value); });
  if (!json.at("problem").is_null()) scrub.problem = narrow(json.at("problem"));
  return scrub;
}

std::optional<uint64_t> number_from_json(const Json& request, const char* name) {
  if (!request.contains(name)) return std::nullopt;
  if (!request.at(name).is_number_unsigned()) fail(EINVAL, "a {} must be a whole number", name);
  return request.at(name).get<uint64_t>();
}

template <typename Rates, typename Visit>
void for_each_rate(Rates& rates, Visit visit) {
  visit("restore", rates.restore);
  visit("seed", rates.seed);
  visit("scrub", rates.scrub);
}

void add_later_fields(Json& json, const StatusReport& report, TextEncoder encode) {
  const VolumeStatus& volume = report.volume;
  for_each_later_counter(volume, [&](const char* group, const char* name, uint64_t value) {
    json[group][name] = value;
  });
  json["features"] = text_array(volume.features, encode);
  json["short_member"] = volume.short_member ? Json(role_name(*volume.short_member)) : Json();
  const std::optional<Member>& former = volume.former_data;
  json["former_data"] = former ? Json{{"path", encode(former->path)},
                                      {"state", state_name(former->state)},
                                      {"generation", former->generation}}
                               : Json();
  const std::optional<SpareStatus>& spare = report.spare;
  json["spare"] = spare ? Json{{"path", encode(spare->path)},
                               {"state", state_name(spare->state)},
                               {"usable", spare->state == SpareState::kReady},
                               {"problem", text_or_null(spare->problem, encode)}}
                        : Json();
  json["stale_seconds"] = report.stale_seconds;
}

void read_later_fields(const Json& json, StatusReport& report) {
  VolumeStatus& volume = report.volume;
  for_each_later_counter(volume, [&](const char* group, const char* name, uint64_t& value) {
    value = json.at(group).value(name, uint64_t{0});
  });
  for (const Json& name : json.value("features", Json::array())) {
    volume.features.push_back(narrow(name));
  }
  if (const Json role = json.value("short_member", Json()); !role.is_null()) {
    volume.short_member = parse_role(role.get<std::string>());
  }
  if (const Json former = json.value("former_data", Json()); !former.is_null()) {
    volume.former_data = Member{Role::kData, parse_member_state(former.at("state")),
                                former.at("generation").get<uint64_t>(), narrow(former.at("path"))};
  }
  if (const Json spare = json.value("spare", Json()); !spare.is_null()) {
    report.spare =
        SpareStatus{narrow(spare.at("path")),
                    parse_name(spare.at("state"), state_name,
                               {SpareState::kReady, SpareState::kUnusable, SpareState::kUsed}),
                    spare.at("problem").is_null() ? "" : narrow(spare.at("problem"))};
  }
  report.stale_seconds = json.value("stale_seconds", uint64_t{0});
}

Json report_to_json(const StatusReport& report, TextEncoder encode) {
  const std::optional<DaemonInfo>& daemon = report.daemon;
  Json json;
  json["state"] = state_name(report.volume.state);
  json["volume"] = report.volume.volume.to_string();
  json["label"] = encode(report.volume.label);
  json["pid"] = daemon ? Json(daemon->pid) : Json();
  json["mount_point"] = daemon ? Json(encode(daemon->mount_point)) : Json();
  json["read_only"] = daemon ? Json(daemon->read_only) : Json();
  json["members"] = Json::array();
  for (const MemberStatus& member : report.volume.members) {
    json["members"].push_back(member_to_json(member, encode));
  }
  json["damaged_files"] = text_array(report.damaged_files, encode);
  json["damaged_files_omitted"] = report.damaged_files_omitted;
  for_each_counter(report.volume, [&](const char* group, const char* name, uint64_t value) {
    (group != nullptr ? json[group] : json)[name] = value;
  });
  json["restart"]["transactions_pending"] = report.transactions_pending;
  json["scrub"] = scrub_to_json(report.scrub, encode);
  for_each_rate(report.rates,
                [&](const char* work, uint64_t rate) { json[work]["bytes_per_second"] = rate; });
  add_later_fields(json, report, encode);
  return json;
}

StatusReport report_from_json(const Json& json) {
  StatusReport report;
  report.volume.state = parse_name(json.at("state"), state_name,
                                   {VolumeState::kHealthy, VolumeState::kDegraded,
                                    VolumeState::kRestoring, VolumeState::kFailed});
  json.at("volume").get_to(report.volume.volume.bytes);
  report.volume.label = narrow(json.at("label"));
  report.daemon = DaemonInfo{.pid = json.at("pid").get<pid_t>(),
                             .mount_point = narrow(json.at("mount_point")),
                             .read_only = json.at("read_only").get<bool>(),
                             .exit_note_fd = json.at("exit_note_fd").get<int>()};
  for (const Json& member : json.at("members")) {
    report.volume.members.push_back(member_from_json(member));
  }
  for (const Json& file : json.at("damaged_files")) report.damaged_files.push_back(narrow(file));
  json.at("damaged_files_omitted").get_to(report.damaged_files_omitted);
  for_each_counter(report.volume, [&](const char* group, const char* name, uint64_t& value) {
    (group != nullptr ? json.at(group) : json).at(name).get_to(value);
  });
  json.at("restart").at("transactions_pending").get_to(report.transactions_pending);
  report.scrub = scrub_from_json(json.at("scrub"));
  for_each_rate(report.rates, [&](const char* work, uint64_t& rate) {
    json.at(work).at("bytes_per_second").get_to(rate);
  });
  read_later_fields(json, report);
  return report;
}

std::string encode_whole_report(const StatusReport& report) {
  Json json = report_to_json(report, widen);
  json["volume"] = report.volume.volume.bytes;
  json["exit_note_fd"] = report.daemon ? report.daemon->exit_note_fd : -1;
  return json.dump();
}

void shorten(std::string& text, size_t limit) {
  if (text.size() > limit) text = text.substr(0, limit) + "...";
}

void shorten_strings(StatusReport& report, size_t limit) {
  shorten(report.scrub.problem, limit);
  if (report.daemon) shorten(report.daemon->mount_point, limit);
  for (MemberStatus& member : report.volume.members) {
    shorten(member.member.path, limit);
    shorten(member.problem, limit);
  }
  if (report.volume.former_data) shorten(report.volume.former_data->path, limit);
  if (!report.spare) return;
  shorten(report.spare->path, limit);
  shorten(report.spare->problem, limit);
}

std::string dump_for_users(const Json& json) {
  return json.dump(2, ' ', /*ensure_ascii=*/true) + '\n';
}

}  // namespace

std::string encode_request(const ControlRequest& request) {
  Json json;
  json["command"] = kCommandNames.at(static_cast<size_t>(request.command));
  json["path"] = widen(request.path);
  json["force"] = request.force;
  if (request.rate) json["rate"] = *request.rate;
  json["role"] = role_name(request.role);
  json["add"] = request.add;
  json["old_path"] = widen(request.old_path);
  json["size"] = request.size;
  json["name"] = widen(request.name);
  json["number"] = request.number;
  json["accepts_ticket"] = request.accepts_ticket;
  return json.dump();
}

ControlRequest decode_request(std::string_view message) try {
  const Json json = parse_message(message, 1);
  const auto& name = json.at("command").get_ref<const std::string&>();
  const auto* const found = std::find(kCommandNames.begin(), kCommandNames.end(), name);
  if (found == kCommandNames.end()) fail(EINVAL, "the daemon does not know the command {}", name);
  return {.command = static_cast<ControlCommand>(found - kCommandNames.begin()),
          .path = json.contains("path") ? narrow(json.at("path")) : "",
          .force = json.value("force", false),
          .rate = number_from_json(json, "rate"),
          .role = parse_role(json.value("role", role_name(Role::kData))),
          .add = json.value("add", false),
          .old_path = json.contains("old_path") ? narrow(json.at("old_path")) : "",
          .size = number_from_json(json, "size").value_or(0),
          .name = json.contains("name") ? narrow(json.at("name")) : "",
          .number = number_from_json(json, "number").value_or(0),
          .accepts_ticket = json.value("accepts_ticket", false)};
} catch (const Json::exception& error) {
  fail(EINVAL, "malformed control request: {}", error.what());
}

std::string encode_reply(StatusReport report) {
  std::string message = encode_whole_report(report);
  while (message.size() > kMaxControlMessage && !report.damaged_files.empty()) {
    const size_t kept = report.damaged_files.size() * 3 / 4;
    report.damaged_files_omitted += report.damaged_files.size() - kept;
    report.damaged_files.resize(kept);
    message = encode_whole_report(report);
  }
  for (size_t limit = kShortText; message.size() > kMaxControlMessage && limit > 0; limit /= 2) {
    shorten_strings(report, limit);
    message = encode_whole_report(report);
  }
  return message;
}

std::string encode_reply(const Error& error) {
  std::string text = error.what();
  shorten(text, kMaxErrorText);
  Json json;
  json["error"] = widen(text);
  json["code"] = error.code();
  return json.dump();
}

std::string encode_ticket(uint64_t ticket) { return Json{{"ticket", ticket}}.dump(); }

std::optional<uint64_t> decode_ticket(std::string_view message) try {
  return number_from_json(parse_message(message, 1), "ticket");
} catch (const Json::exception&) {
  return std::nullopt;  // decode_reply() tells what is wrong with it.
}

StatusReport decode_reply(std::string_view message) try {
  const Json json = parse_message(message, kMaxReplyDepth);
  if (json.contains("error")) throw Error(json.at("code").get<int>(), narrow(json.at("error")));
  return report_from_json(json);
} catch (const Json::exception& error) {
  fail(EPROTO, "the daemon's reply is malformed; is it another version? {}", error.what());
}

std::string status_json(const StatusReport& report, const std::string& problem,
                        const std::string& action) {
  Json json = report_to_json(report, valid_utf8);
  for_each_rate(report.rates, [&](const char* name, uint64_t rate) {
    Json& work = json[name];
    const auto left = seconds_left(work["done_bytes"], work["total_bytes"], rate);
    work["seconds_left"] = left ? Json(*left) : Json();
  });
  const std::optional<HistorySpan>& span = report.history;
  json["history"] =
      span ? Json{{"oldest", span->oldest}, {"newest", span->newest}, {"marks", span->marks}}
           : Json();
  json["fallbacks"] = text_array(describe_fallbacks(report.volume), valid_utf8);
  json["problem"] = text_or_null(problem, valid_utf8);
  json["action"] = text_or_null(action, valid_utf8);
  return dump_for_users(json);
}

std::string status_list_json(const std::vector<std::string>& statuses) {
  Json json;
  json["volumes"] = Json::array();
  for (const std::string& status : statuses) json["volumes"].push_back(Json::parse(status));
  return dump_for_users(json);
}

std::string missing_status_json(const std::string& mount_point, const std::string& problem) {
  return dump_for_users({{"state", nullptr},
                         {"mount_point", valid_utf8(mount_point)},
                         {"problem", valid_utf8(problem)}});
}

std::string json_string(std::string_view bytes) {
  return Json(valid_utf8(bytes)).dump(-1, ' ', /*ensure_ascii=*/true);
}

}  // namespace fosterfs
