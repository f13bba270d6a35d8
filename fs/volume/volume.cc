#include "fs/volume/volume.h"

#include "fs/volume/background.h"
#include "fs/volume/structure_check.h"
#include "fs/volume/verifier.h"

namespace fosterfs {
namespace {

std::string archive_problem(const Engine& engine) {
  if (std::string problem = engine.keeper.archive_problem(); !problem.empty()) return problem;
  const std::vector<std::string> problems = engine.archive.problems();
  return problems.empty() ? "" : problems.front();
}

// A working data device is given up for good, so the archive must be able to stand in for it.
void require_second_copy(const Engine& engine) {
  const std::string problem = archive_problem(engine);
  if (problem.empty() || engine.data.status().state != MemberState::kCurrent) return;
  fail(EBUSY, "the data device may hold the only good copy, so mend the archive first: {}",
       problem);
}

void describe_members(const Engine& engine, const restore::DataStatus& data, VolumeStatus& status) {
  const Superblock volume = engine.membership.current();
  MemberStatus data_member{volume.member(Role::kData), data.problem, data.io};
  data_member.member.state = data.state;
  MemberStatus log{volume.member(Role::kLog), engine.log.failure(), engine.log_device->stats()};
  MemberStatus archive{volume.member(Role::kArchive), archive_problem(engine)};
  if (!log.problem.empty()) log.member.state = MemberState::kFailed;
  if (!engine.keeper.archive_problem().empty()) archive.member.state = MemberState::kFailed;

  if (!log.problem.empty()) {
    status.state = VolumeState::kFailed;
  } else if (data.state == MemberState::kRestoring) {
    status.state = VolumeState::kRestoring;
  } else if (data.state == MemberState::kFailed || !archive.problem.empty()) {
    status.state = VolumeState::kDegraded;
  }
  status.members = {std::move(data_member), std::move(log), std::move(archive)};
}

}  // namespace

struct Volume::Parts {
  Parts(Members members, const VolumeOptions& options, const Runtime& runtime)
      : engine(std::move(members), options, runtime.events, runtime.clock),
        background(engine, runtime),
        read_only(options.read_only) {}

  Engine engine;
  Verifier verifier{engine};
  Background background;
  const bool read_only;
};

Volume::Volume(Members members, const VolumeOptions& options, const Runtime& runtime)
    : parts_(std::make_unique<Parts>(std::move(members), options, runtime)) {
  Engine& engine = parts_->engine;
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

Verifier& Volume::verifier() { return parts_->verifier; }

VolumeStatus Volume::status() const {
  Engine& engine = parts_->engine;
  const restore::DataStatus data = engine.data.status();
  VolumeStatus status{.volume = engine.opened_as.volume, .label = engine.opened_as.label};
  describe_members(engine, data, status);

  const SpaceUsage usage = engine.store.usage();
  status.total_bytes = usage.total_pages * kPageSize;
  status.used_bytes = (usage.total_pages - usage.free_pages) * kPageSize;
  const restore::ReadCounters reads = engine.reader.counters();
  status.pages_repaired = parts_->verifier.pages_repaired();
  status.pages_rebuilt = reads.rebuilt;
  status.pages_lost = reads.lost + engine.restorer.pages_lost();
  status.restart = {engine.table.pending(), engine.restart.pages_prefetched()};
  status.restore = {data.restore.done_pages * kPageSize, data.restore.total_pages * kPageSize,
                    data.restore.segments_on_demand, data.restore.segments_swept};

  const archive::ArchiveStats runs = engine.archive.stats();
  status.archive = {runs.runs, runs.bytes, engine.log.bytes_since(engine.archive.end()),
                    runs.merges};
  const wal::LogStats log = engine.log.stats();
  status.log = {engine.layout.ring_bytes(),
                engine.log.bytes_since(engine.keeper.needed_tail()),
                log.writes,
                log.syncs,
                log.shared_syncs,
                engine.keeper.checkpoints()};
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

void Volume::sync() {
  if (!parts_->read_only) parts_->engine.keeper.archive_all();
}

void Volume::fail_data(const std::string& reason) {
  require_second_copy(parts_->engine);
  parts_->engine.data.fail(reason);
}

void Volume::replace_data(std::shared_ptr<Device> device) {
  Engine& engine = parts_->engine;
  require_second_copy(engine);
  engine.data.replace(std::move(device), [&] { return engine.store.space().high_water(); });
  parts_->background.restore_began();
}

void Volume::check_structure(StructureObserver& observer) {
  fosterfs::check_structure(parts_->engine.store, observer);
}

void Volume::close() {
  parts_->background.stop();
  if (!parts_->read_only) parts_->engine.quiesce();
}

}  // namespace fosterfs
