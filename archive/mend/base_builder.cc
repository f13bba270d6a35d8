// A builder is an external sort: it spills sorted images to files, merges those while they are
// many, and folds them with the archive's runs into its first base.
#include "archive/mend/base_builder.h"

#include <utility>

#include "archive/state.h"
#include "archive/write/merge_policy.h"

namespace fosterfs::archive {

struct BaseBuilder::Work {
  Work(Archive::State& state, Superblock superblock)
      : archive(state), volume(std::move(superblock)), buffer(state.storage.tuning) {}

  PartName next_name() { return PartName::spill(++spills_made); }

  void write_spill() {
    RunWriter writer(archive.storage, archive.garbage, next_name(), RunWriter::kOnePart);
    writer.add(volume);
    std::optional<RecordKey> last;
    for (const Record& record : buffer.sort()) {
      if (std::exchange(last, RecordKey::of(record)) != RecordKey::of(record)) writer.add(record);
    }
    writer.finish();
    levels.front().push_back(std::make_shared<const Run>(writer.release()));
    buffer.truncate(0);
  }

  // Returns false if no level has enough spills to merge.
  bool merge_step() {
    if (!merge) {
      const auto level = std::ranges::find_if(
          levels, [](const Runs& spills) { return spills.size() >= kMaxFanIn; });
      if (level == levels.end()) return false;
      merging = static_cast<size_t>(level - levels.begin());
      merge =
          std::make_unique<Merge>(archive.storage, archive.garbage,
                                  Runs(level->begin(), level->begin() + kMaxFanIn), next_name());
    }
    if (!merge->step()) return true;
    if (levels.size() == merging + 1) levels.emplace_back();
    levels[merging + 1].push_back(std::make_shared<const Run>(merge->release()));
    for (const RunPtr& spill : merge->inputs()) archive.garbage.discard(*spill);
    levels[merging].erase(levels[merging].begin(), levels[merging].begin() + kMaxFanIn);
    merge.reset();
    return true;
  }

  void start_fold() {
    FoldPlan plan{.end = start, .spilled_to = start};
    const auto runs = archive.catalog.runs();
    archive.damage_notes.update(*runs);
    for (const RunPtr& run : *runs) {
      if (!run->provisional) plan.end = run->end();
    }
    FOSTERFS_CHECK(newest < plan.end);
    plan.points.horizon = {plan.end, *finished};
    for (const Runs& spills : levels)
      plan.spills.insert(plan.spills.end(), spills.begin(), spills.end());
    archive.marks.keep_only(plan.end, Lsn::max());
    archive.fold_driver.start(std::move(plan));
    folding = true;
  }

  // A mark that was made meanwhile would not outlast the building.
  // NOLINTNEXTLINE(readability-make-member-function-const): it changes the archive.
  void set_building(bool building) {
    const MutexLock lock(archive.building_mutex);
    archive.building = building;
  }

  void discard_spills() {
    for (const Runs& spills : std::exchange(levels, {})) {
      for (const RunPtr& spill : spills) archive.garbage.discard(*spill);
    }
  }

  Archive::State& archive;
  const Superblock volume;
  SortBuffer buffer;
  Lsn start;
  Lsn newest;
  uint64_t spills_made = 0;
  std::vector<Runs> levels{1};  // by how often they have been merged
  std::unique_ptr<Merge> merge;
  size_t merging = 0;  // its level
  std::optional<WallTime> finished;
  bool folding = false;
  bool mends = false;
};

BaseBuilder::BaseBuilder(Archive& archive, Lsn start, const Superblock& volume)
    : work_(std::make_unique<Work>(*archive.state_, volume)) {
  Archive::State& state = work_->archive;
  archive.recover();
  const MutexLock lock(state.upkeep_mutex);
  work_->mends = archive.end() != wal::kFirstLsn;
  if (!work_->mends) {
    FOSTERFS_CHECK(start > wal::kFirstLsn);
    state.catalog.install(missing_run(state.storage, wal::kFirstLsn, start));
  }
  // The last boundary that is sure to stay, at or before `start`.
  const auto runs = state.catalog.runs();
  work_->start = wal::kFirstLsn;
  for (const RunPtr& run : *runs) {
    if (!run->provisional && run->end() <= start) work_->start = run->end();
  }
  state.fold_driver.hold(work_->start);
  work_->set_building(true);
}

BaseBuilder::~BaseBuilder() {
  const MutexLock lock(work_->archive.upkeep_mutex);
  work_->archive.fold_driver.hold(Lsn());
  work_->discard_spills();
  work_->set_building(false);
}

void BaseBuilder::add(const PageVersion& version, ByteView page) {
  FOSTERFS_CHECK(!work_->finished && version.lsn >= wal::kFirstLsn);
  Bytes payload;
  const Record image = image_of(version, page, payload);
  if (!work_->buffer.fits({&image, 1})) work_->write_spill();
  work_->buffer.add(image);
  work_->newest = std::max(work_->newest, version.lsn);
}

void BaseBuilder::finish(WallTime now) {
  work_->write_spill();
  work_->finished = now;
}

bool BaseBuilder::step() {
  Work& work = *work_;
  if (work.archive.garbage.sweep(1) || work.merge_step()) return true;
  if (!work.finished) return false;
  const MutexLock lock(work.archive.upkeep_mutex);
  if (work.levels.empty()) {
    // If a crash brought the damaged runs back, they would be preferred to the base.
    if (std::exchange(work.mends, false)) work.archive.archiver.flush_store();
    work.set_building(false);
    return false;
  }
  if (!work.folding) {
    work.start_fold();
  } else if (work.archive.fold_driver.is_folding()) {
    work.archive.fold_driver.advance();
  } else {
    work.archive.fold_driver.hold(Lsn());
    work.discard_spills();
  }
  return true;
}

struct BaseWriter::Work {
  Work(FileStore& store, const Superblock& volume, Lsn end, const Tuning& tuning)
      : storage(store, volume.volume, tuning),
        garbage(store),
        writer(storage, garbage, PartName::base(1, end), tuning.part_bytes) {}

  Storage storage;
  GarbageCollector garbage;  // which never sweeps, so the parts stay
  RunWriter writer;
  Bytes payload;
  std::optional<ReadBack> read_back;
};

BaseWriter::BaseWriter(FileStore& store, const Superblock& volume, const Point& point,
                       const Tuning& tuning)
    : work_(std::make_unique<Work>(store, volume, point.lsn, tuning)) {
  work_->writer.add(volume);
  work_->writer.add(Point{point.lsn, point.time});
}

BaseWriter::~BaseWriter() = default;

void BaseWriter::add(const PageVersion& version, ByteView page) {
  work_->writer.add(image_of(version, page, work_->payload));
}

bool BaseWriter::finish_step() {
  Work& work = *work_;
  if (!work.read_back) {
    work.writer.finish();
    work.read_back.emplace(work.writer.run().parts, work.writer.records());
  }
  if (!work.read_back->done()) work.read_back->step(work.storage.store.path());
  return !work.read_back->done();
}

}  // namespace fosterfs::archive
