#include "fs/volume/describe.h"

namespace fosterfs {
namespace {

std::vector<MemberStatus> describe_members(const VolumeParts& engine, const DataStatus& data) {
  const Superblock volume = engine.membership.current();
  std::vector<MemberStatus> members{{volume.member(Role::kData), data.problem, data.io}};
  members.back().member.state = data.halted ? MemberState::kFailed : data.state;
  const std::string failure = data.halted ? "" : engine.log.failure();
  for (const auto& [member, problem, io] : engine.membership.logs()) {
    members.push_back({member, problem.empty() ? failure : problem, io});
    if (!failure.empty()) members.back().member.state = MemberState::kFailed;
  }
  members.push_back({volume.member(Role::kArchive), engine.archive.problem()});
  MemberStatus& archive = members.back();
  archive.member.state = engine.archive.state();
  const std::string lack = engine.archive_filler.lack_of_space();
  if (!lack.empty() && !archive.problem.empty() && archive.member.state != MemberState::kFailed) {
    archive.problem += "; the last attempt to complete it ran out of room: " + lack;
  }
  return members;
}

// For a member that nothing else has found fault with.
void add_problem(VolumeStatus& status, Role role, const std::string& problem) {
  for (MemberStatus& listed : status.members) {
    if (listed.member.role == role && listed.problem.empty()) listed.problem = problem;
  }
}

void describe_shortages(const VolumeParts& engine, const DataStatus& data, VolumeStatus& status) {
  const auto add = [&](Role role, const std::string& problem) {
    if (problem.empty()) return;
    status.short_member = role;
    add_problem(status, role, problem);
  };
  add(Role::kArchive, engine.budget.shortage());
  if (data.is_short) add(Role::kData, data.problem);
  if (engine.host_room.is_short()) {
    add(Role::kData, "the disk that holds the image is full, so writes are refused");
  }
  if (const auto shortage = engine.log.shortage()) add(Role::kLog, shortage->what());
}

VolumeState state_of(const VolumeParts& engine, const std::vector<MemberStatus>& members) {
  if (!engine.log.failure().empty()) return VolumeState::kFailed;
  VolumeState state = VolumeState::kHealthy;
  for (const MemberStatus& status : members) {
    if (status.member.state == MemberState::kRestoring) return VolumeState::kRestoring;
    if (!status.problem.empty()) state = VolumeState::kDegraded;
  }
  return state;
}

void describe_history(const VolumeParts& engine, VolumeStatus::Archive& status) {
  const Superblock volume = engine.membership.current();
  status.retain_seconds = static_cast<uint64_t>(volume.retain.count());
  status.limit_bytes = volume.archive_limit;
  const std::optional<Duration> reach = engine.budget.shortened_history();
  status.history_short = reach ? 1 : 0;
  status.history_seconds = floor<std::chrono::seconds>(reach.value_or(Duration())).count();
  status.history_cuts = engine.budget.history_cuts();
  status.paused = engine.history.paused() ? 1 : 0;
  if (engine.as_of)
    status.as_of = ceil<std::chrono::seconds>(engine.as_of->time).time_since_epoch().count();
}

}  // namespace

uint64_t count_repairs(const VolumeParts& engine) {
  return engine.reader.counters().repaired + engine.data.status().superblocks_repaired +
         engine.membership.repairs();
}

VolumeStatus describe(VolumeParts& engine, const Background& background) {
  const DataStatus data = engine.data.status();
  VolumeStatus status{.volume = engine.opened_as.volume, .label = engine.opened_as.label};
  status.features = feature_names(engine.membership.current().features);
  status.members = describe_members(engine, data);
  status.former_data = engine.membership.current().former_data;
  describe_shortages(engine, data, status);
  for (const Role role : {Role::kData, Role::kLog, Role::kArchive}) {
    if (background.is_overdue(role)) add_problem(status, role, "it does not answer");
  }
  status.state = state_of(engine, status.members);
  const ArchiveFiller::Progress filled = engine.archive_filler.progress();
  status.seed = {filled.done_bytes, filled.total_bytes};

  const SpaceUsage usage = engine.store.usage();
  status.total_bytes = usage.total_pages * kPageSize;
  status.used_bytes = (usage.total_pages - usage.free_pages) * kPageSize;
  const restore::ReadCounters reads = engine.reader.counters();
  status.pages_repaired = count_repairs(engine);
  status.pages_rebuilt = reads.rebuilt;
  status.pages_lost = reads.lost + engine.restorer.pages_lost();
  status.restart = {engine.table.pending(), engine.restart.pages_prefetched()};
  status.restore = {data.restore.done_pages * kPageSize, data.restore.total_pages * kPageSize,
                    data.restore.segments_on_demand, data.restore.segments_swept,
                    engine.restorer.pages_unverified()};

  if (const auto archive = engine.archive.get()) {
    const archive::ArchiveStats runs = archive->stats();
    status.archive = {runs.runs, runs.bytes, engine.log.bytes_since(archive->end()), runs.merges,
                      runs.folds};
    status.archive.damaged =
        archive->has_damage() && engine.archive.state() == MemberState::kCurrent ? 1 : 0;
    status.archive.end_lsn = archive->end().value();
    status.archive.full = archive->is_full() && status.short_member ? 1 : 0;
  }
  describe_history(engine, status.archive);
  const wal::LogStats log = engine.log.stats();
  status.log = {engine.layout.ring_bytes(),
                engine.log.bytes_since(engine.keeper.needed_tail()),
                log.writes,
                log.syncs,
                log.shared_syncs,
                engine.keeper.checkpoints()};
  status.log.device_bytes = engine.membership.current().log_bytes;
  for (const TreeId id : {TreeId::kFiles, TreeId::kFreeSpace}) {
    const TreeCounters tree = engine.store.tree(id).counters();
    status.tree.foster_children += tree.foster_children;
    status.tree.adoptions += tree.adoptions;
    status.tree.merges += tree.merges;
  }
  status.cache = {engine.pool.capacity() * kPageSize, engine.pool.dirty_count() * kPageSize,
                  engine.pool.misses()};
  return status;
}

}  // namespace fosterfs
