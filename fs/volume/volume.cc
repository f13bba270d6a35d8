#include "fs/volume/volume.h"

#include <absl/cleanup/cleanup.h>

#include "fs/engine/structure_check.h"
#include "fs/engine/verifier.h"
#include "fs/offline/format.h"
#include "fs/volume/background.h"

namespace fosterfs {
namespace {

// A working data device is given up for good, so the archive must be able to stand in for it.
void require_second_copy(VolumeParts& engine) {
  if (engine.data.status().state != MemberState::kCurrent) return;
  while (engine.archive.state() == MemberState::kCurrent && engine.archive_filler.step()) {
  }
  const bool is_current = engine.archive.state() == MemberState::kCurrent;
  if (is_current && !engine.archive.stalled() && !engine.archive.require()->has_damage()) return;
  fail(EBUSY, "the data device may hold the only good copy, so mend the archive first: {}",
       engine.archive.problem());
}

std::vector<MemberStatus> describe_members(const VolumeParts& engine, const DataStatus& data) {
  const Superblock volume = engine.membership.current();
  std::vector<MemberStatus> members{{volume.member(Role::kData), data.problem, data.io}};
  members.back().member.state = data.stranded ? MemberState::kFailed : data.state;
  const std::string failure = data.stranded ? "" : engine.log.failure();
  for (const auto& [member, problem, io] : engine.membership.logs()) {
    members.push_back({member, problem.empty() ? failure : problem, io});
    if (!failure.empty()) members.back().member.state = MemberState::kFailed;
  }
  members.push_back({volume.member(Role::kArchive), engine.archive.problem()});
  members.back().member.state = engine.archive.state();
  return members;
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
  status.paused = engine.history.paused() ? 1 : 0;
  if (engine.as_of)
    status.as_of = ceil<std::chrono::seconds>(engine.as_of->time).time_since_epoch().count();
}

}  // namespace

struct Volume::Parts {
  Parts(Members members, const VolumeOptions& options, const Runtime& runtime)
      : engine(std::move(members), options, runtime),
        background(engine, runtime),
        read_only(options.read_only) {}

  VolumeParts engine;
  Verifier verifier{engine.context, engine.reader, engine.store};
  Background background;
  const bool read_only;
};

Volume::Volume(Members members, const VolumeOptions& options, const Runtime& runtime)
    : parts_(std::make_unique<Parts>(std::move(members), options, runtime)) {
  VolumeParts& engine = parts_->engine;
  if (options.read_only) {
    engine.data.probe();
  } else {
    engine.start(parts_->background);
  }
  engine.store.space().load();
  if (options.eager_recovery && !options.read_only) {
    while (engine.restart.redo_some()) {
    }
  }
  parts_->background.start();
}

Volume::~Volume() = default;

Store& Volume::store() { return parts_->engine.store; }

History& Volume::history() { return parts_->engine.history; }

Verifier& Volume::verifier() { return parts_->verifier; }

VolumeStatus Volume::status() const {
  VolumeParts& engine = parts_->engine;
  const DataStatus data = engine.data.status();
  VolumeStatus status{.volume = engine.opened_as.volume, .label = engine.opened_as.label};
  status.features = feature_names(engine.membership.current().features);
  status.members = describe_members(engine, data);
  status.state = state_of(engine, status.members);
  const ArchiveFiller::Progress filled = engine.archive_filler.progress();
  status.seed = {filled.done_bytes, filled.total_bytes};

  const SpaceUsage usage = engine.store.usage();
  status.total_bytes = usage.total_pages * kPageSize;
  status.used_bytes = (usage.total_pages - usage.free_pages) * kPageSize;
  const restore::ReadCounters reads = engine.reader.counters();
  status.pages_repaired = pages_repaired();
  status.pages_rebuilt = reads.rebuilt;
  status.pages_lost = reads.lost + engine.restorer.pages_lost();
  status.restart = {engine.table.pending(), engine.restart.pages_prefetched()};
  status.restore = {data.restore.done_pages * kPageSize, data.restore.total_pages * kPageSize,
                    data.restore.segments_on_demand, data.restore.segments_swept};

  if (const auto archive = engine.archive.get()) {
    const archive::ArchiveStats runs = archive->stats();
    status.archive = {runs.runs, runs.bytes, engine.log.bytes_since(archive->end()), runs.merges,
                      runs.folds};
    status.archive.damaged =
        archive->has_damage() && engine.archive.state() == MemberState::kCurrent ? 1 : 0;
    status.archive.end_lsn = archive->end().value();
    status.archive.full = archive->is_full() ? 1 : 0;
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

uint64_t Volume::pages_repaired() const {
  const VolumeParts& engine = parts_->engine;
  return engine.reader.counters().repaired + engine.data.status().superblocks_repaired +
         engine.membership.repairs();
}

bool Volume::is_restoring() const {
  return parts_->engine.data.status().state == MemberState::kRestoring;
}

void Volume::mend_superblocks() {
  VolumeParts& engine = parts_->engine;
  engine.log.require_writable();
  engine.probe();
  engine.log.require_writable();
}

bool Volume::verify_archive(archive::Verification& progress) const {
  const auto archive = parts_->engine.archive.get();
  return archive && parts_->engine.archive.is_whole() && archive->verify_step(progress);
}

void Volume::sync() {
  if (parts_->read_only) return;
  VolumeParts& engine = parts_->engine;
  engine.log.flush_all();
  if (!engine.archive.get()) {
    fail(EIO, "the changes are durable, but not archived: {}", engine.archive.problem());
  }
  engine.keeper.archive_all();
}

void Volume::fail_data(const std::string& reason) {
  require_second_copy(parts_->engine);
  parts_->engine.data.fail(reason);
}

void Volume::replace_data(std::shared_ptr<Device> device) {
  VolumeParts& engine = parts_->engine;
  require_second_copy(engine);
  FreeSpace& space = engine.store.space();
  const uint64_t before = engine.data.pages();
  const uint64_t pages = std::min(before, device->size() / kPageSize);
  const uint64_t needed = space.resize(std::max(pages, kMinDataBytes / kPageSize));
  try {
    if (needed > pages) {
      fail(EINVAL, "{} is too small: it holds {} bytes but the pages in use need {}",
           device->path(), device->size(), needed * kPageSize);
    }
    engine.log.flush_all();  // the pages beyond stay free after a crash
    engine.data.replace(std::move(device), pages, [&] { return space.high_water(); });
  } catch (const Error&) {
    space.resize(before);
    throw;
  }
  parts_->background.wake_all();
}

void Volume::replace_log(const std::shared_ptr<Device>& device, const LogReplacement& which) {
  VolumeParts& engine = parts_->engine;
  // Even a failure may come after the log has resumed.
  const absl::Cleanup wake = [&] { parts_->background.wake_all(); };
  engine.log_replacer.replace(device, which);
  engine.data.probe();
  engine.events.report(Severity::kInfo, fmt::format("{} now holds the log", device->path()));
}

void Volume::replace_archive(std::shared_ptr<FileStore> store) {
  VolumeParts& engine = parts_->engine;
  FOSTERFS_CHECK(engine.archive_filler.is_able());
  if (!engine.archive.move_to(store)) engine.archive.replace(std::move(store));
  engine.data.probe();
  parts_->background.wake_all();
}

uint64_t Volume::prepare_data_replace() {
  require_second_copy(parts_->engine);
  try {
    return std::max(parts_->engine.store.space().end_of_use() * kPageSize, kMinDataBytes);
  } catch (const Error&) {
    return parts_->engine.data.pages() * kPageSize;  // a lost bitmap only rules out shrinking
  }
}

uint64_t Volume::prepare_log_replace(const LogReplacement& which) {
  return parts_->engine.log_replacer.prepare(which);
}

void Volume::cancel_replace() {
  constexpr const char* kReason = "its replace was cancelled";
  VolumeParts& engine = parts_->engine;
  if (engine.data.status().state == MemberState::kRestoring) return engine.data.fail(kReason);
  if (engine.archive.state() == MemberState::kRestoring) return engine.archive.give_up(kReason);
  fail(ESRCH, "no replace is under way");
}

void Volume::grow(uint64_t bytes) {
  VolumeParts& engine = parts_->engine;
  engine.data.grow(bytes);
  engine.store.space().resize(engine.data.pages());
}

std::vector<std::string> Volume::upgrade_format(FeatureTable known) {
  VolumeParts& engine = parts_->engine;
  const Features lacking = all_features(known).without(engine.membership.current().features);
  engine.use_features(all_features(known));
  return feature_names(lacking, known);
}

const Clock& Volume::clock() const { return parts_->engine.clock; }

void Volume::check_structure(StructureObserver& observer) {
  fosterfs::check_structure(parts_->engine.store, observer);
}

void Volume::close() {
  parts_->background.stop();
  if (parts_->read_only) return;
  try {
    parts_->engine.quiesce();
  } catch (const Error&) {
    parts_->engine.log_replacer.rescue();
    throw;
  }
}

}  // namespace fosterfs
