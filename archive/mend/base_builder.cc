#include "archive/mend/base_builder.h"

#include "archive/mend/spills.h"
#include "archive/state.h"

namespace fosterfs::archive {

// The pages are sorted in spills, which are folded with the archive's runs into its first base.
struct BaseBuilder::Work {
  enum class Phase : uint8_t { kTakePages, kSort, kFold, kDone };

  Work(Archive::State& state, Lsn first, const Superblock& volume)
      : archive(state), spills(state.storage, state.garbage, volume), start(first) {}

  void start_fold() {
    FoldPlan plan{.end = start, .spills = spills.runs(), .spilled_to = start};
    const auto runs = archive.catalog.runs();
    for (const RunPtr& run : *runs) {
      if (!run->provisional) plan.end = run->end();
    }
    FOSTERFS_CHECK(newest < plan.end);
    plan.points.horizon = {plan.end, finished};
    archive.fold_driver.start(std::move(plan));
  }

  // A mark that was made meanwhile would lie before the base's horizon.
  // NOLINTNEXTLINE(readability-make-member-function-const): it changes the archive.
  void set_building(bool building) {
    const MutexLock lock(archive.building_mutex);
    archive.building = building;
  }

  Archive::State& archive;
  Spills spills;
  const Lsn start;
  Lsn newest;
  WallTime finished;
  Phase phase = Phase::kTakePages;
};

BaseBuilder::BaseBuilder(Archive& archive, Lsn start, const Superblock& volume)
    : work_(std::make_unique<Work>(*archive.state_, start, volume)) {
  Archive::State& state = work_->archive;
  archive.recover();
  const MutexLock lock(state.upkeep_mutex);
  FOSTERFS_CHECK(archive.end() == wal::kFirstLsn && start > wal::kFirstLsn);
  state.catalog.install(missing_run(state.storage, wal::kFirstLsn, start));
  state.fold_driver.hold(start);
  work_->set_building(true);
}

BaseBuilder::~BaseBuilder() {
  const MutexLock lock(work_->archive.upkeep_mutex);
  work_->archive.fold_driver.hold(Lsn());
  work_->set_building(false);
}

void BaseBuilder::add(const PageVersion& version, ByteView page) {
  FOSTERFS_CHECK(work_->phase == Work::Phase::kTakePages && version.lsn >= wal::kFirstLsn);
  Bytes payload;
  work_->spills.add(image_of(version, page, payload));
  work_->newest = std::max(work_->newest, version.lsn);
}

void BaseBuilder::finish(WallTime now) {
  work_->spills.flush();
  work_->finished = now;
  work_->phase = Work::Phase::kSort;
}

bool BaseBuilder::step() {
  Work& work = *work_;
  if (work.archive.garbage.sweep(1) || work.spills.merge_step()) return true;
  if (work.phase == Work::Phase::kTakePages || work.phase == Work::Phase::kDone) return false;

  const MutexLock lock(work.archive.upkeep_mutex);
  if (work.phase == Work::Phase::kSort) {
    work.start_fold();
    work.phase = Work::Phase::kFold;
  } else if (work.archive.fold_driver.is_folding()) {
    work.archive.fold_driver.advance();
  } else {
    work.archive.fold_driver.hold(Lsn());
    work.spills.discard();
    work.set_building(false);
    work.phase = Work::Phase::kDone;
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
