// A mend is a fold of all runs that keeps every moment. Its input has the remains of each damaged
// part in place of that part, and spills with what the volume could supply.
#include "archive/mend/mender.h"

#include "archive/fold/space.h"
#include "archive/mend/mended_points.h"
#include "archive/mend/mended_records.h"
#include "archive/mend/spills.h"
#include "archive/state.h"

namespace fosterfs::archive {
namespace {

constexpr uint64_t kFreePagesPerStep = 64 * kKiB;

class MendedInput final : public FoldInput {
 public:
  // `present` describes the volume at some time after the damage.
  MendedInput(const Runs& runs, const Superblock& present, MendedPoints points,
              std::unique_ptr<MendedRecords> records)
      : runs_(runs), present_(present), points_(std::move(points)), records_(std::move(records)) {}

  // An older run's superblock would not account for the mounts that the base reaches into.
  Superblock volume() override {
    Superblock volume = present_;
    uint64_t pages = volume.data_pages;
    for (const RunPtr& run : runs_) {
      if (!run->has_head()) continue;
      const Part& head = *run->parts.front();
      volume = head.root()->volume ? head.volume() : present_;
      pages = std::max(pages, volume.data_pages);
    }
    volume.data_pages = pages;
    return volume;
  }

  std::optional<Point> next_point() override { return points_.next(); }
  const Record* next_record() override { return records_->next(); }

 private:
  const Runs& runs_;
  const Superblock& present_;
  MendedPoints points_;
  const std::unique_ptr<MendedRecords> records_;
};

// The most that a fold of the runs writes before it can delete as much.
uint64_t working_space(const Runs& runs, uint64_t part_bytes) {
  uint64_t bytes = part_bytes;
  for (const RunPtr& run : runs) bytes += held_back(*run);
  return std::min(bytes, bytes_of(runs));
}

}  // namespace

class Mender::Work {
 public:
  Work(Archive& archive, const Superblock& volume, const MendOptions& options)
      : archive_(archive),
        state_(*archive.state_),
        volume_(volume),
        options_(options),
        spills_(state_.storage, state_.garbage, volume),
        phase_(options.verify_first ? Phase::kVerify : Phase::kSalvage),
        // The rewrite copies the archive, and reads the copy back.
        total_bytes_(state_.catalog.bytes() * (options.verify_first ? 3 : 2)) {}

  ~Work() {
    if (phase_ != Phase::kRewrite) return;
    const MutexLock lock(state_.upkeep_mutex);
    state_.fold_driver.hold(Lsn());
  }

  Work(const Work&) = delete;
  Work& operator=(const Work&) = delete;

  bool step() {
    if (state_.garbage.sweep(1) || spills_.merge_step()) return true;
    switch (phase_) {
      case Phase::kVerify:
        if (!archive_.verify_step(verification_)) phase_ = Phase::kSalvage;
        return true;
      case Phase::kSalvage:
        if (!salvage_next()) phase_ = Phase::kTakePages;
        return true;
      case Phase::kRewrite:
        rewrite_some();
        return true;
      default:
        return false;
    }
  }

  uint64_t done_bytes() const { return verification_.done_bytes + rewritten_bytes_; }
  uint64_t total_bytes() const { return total_bytes_; }

  bool offer(const PageVersion& version) {
    FOSTERFS_CHECK(phase_ == Phase::kTakePages);
    bool is_in_hole = false;
    Lsn lost_until;  // the end of the last hole that begins at or before the version
    for (const auto& [name, salvage] : salvages_) {
      auto hole = std::ranges::partition_point(
          salvage.holes, [&](const Hole& each) { return each.pages.end() <= version.page; });
      for (; hole != salvage.holes.end() && hole->pages.contains(version.page); ++hole) {
        is_in_hole = true;
        if (hole->from <= version.lsn) lost_until = std::max(lost_until, hole->to);
      }
    }
    if (!is_in_hole && !options_.check_every_page) return false;
    spills_.add(current_note(version.page, version.lsn));
    if (!lost_until && !options_.check_every_page) return false;
    return lost_until > version.lsn || !has_chain(version, lost_until);
  }

  void add(const PageVersion& version, ByteView page) {
    Bytes payload;
    spills_.add(image_of(version, page, payload));
    newest_ = std::max(newest_, version.lsn);
  }

  bool note_free(FunctionRef<std::vector<bool>(PageRange)> allocated) {
    PageRange range{PageId::max(), 0};
    for (const auto& [name, salvage] : salvages_) {
      const PageId first = std::max(salvage.touched.first, free_noted_to_);
      if (first < salvage.touched.end() && first < range.first) {
        range = {first, std::min(salvage.touched.end() - first, kFreePagesPerStep)};
      }
    }
    if (range.count == 0) return false;
    for_each_free_range(range, allocated(range), [&](PageRange free) {
      for (const Record& note : free_notes(free)) spills_.add(note);
    });
    free_noted_to_ = range.end();
    return true;
  }

  HistoryLoss finish(WallTime now) {
    FOSTERFS_CHECK(phase_ == Phase::kTakePages);
    spills_.flush();
    const MutexLock lock(state_.upkeep_mutex);
    end_ = {state_.archiver.fix_end(), now};
    FOSTERFS_CHECK(newest_ < end_.lsn);
    const Point last = lacks_room(readable_runs()) ? leave_out_later_runs() : end_;
    const Runs runs = readable_runs();
    // After a crash, the notes keep a damaged part from displacing what has replaced it.
    state_.damage_notes.update(*state_.catalog.runs());
    gather_holes(runs);

    // The marks are read after the end, so any that is made later lies beyond the base.
    const std::vector<Point> marks = state_.marks.settled();
    HistoryLoss loss = describe_loss(runs, marks);
    loss.for_space = lacks_room(runs);
    cut_input_bytes_ = loss.for_space ? std::optional(bytes_of(runs)) : std::nullopt;
    plan_ = {.end = end_.lsn, .generation = ++state_.storage.last_generation};
    plan_.is_one_part =
        state_.storage.store.available() < working_space(runs, state_.storage.part_bytes);
    plan_.points.horizon = loss.for_space ? last : *MendedPoints(runs, salvages_, end_).next();
    std::ranges::copy_if(marks, std::back_inserter(plan_.points.marks),
                         [&](const Point& mark) { return mark.lsn < plan_.points.horizon.lsn; });
    state_.fold_driver.hold(end_.lsn);
    phase_ = Phase::kRewrite;
    return loss;
  }

 private:
  enum class Phase : uint8_t { kVerify, kSalvage, kTakePages, kRewrite, kDone };

  bool lacks_room(const Runs& runs) const {
    return options_.may_give_up_history &&
           state_.storage.store.available() < working_space(runs, state_.storage.part_bytes);
  }

  // Ends the base with the first run that has a point beyond all damage and all images. Returns
  // that point. No tombstones are added then, as a free page may have been freed after that run.
  Point leave_out_later_runs() {
    const Runs runs = readable_runs();
    Lsn needed = newest_ + 1;
    for (const RunPtr& run : runs) {
      const bool is_salvaged = std::ranges::any_of(run->parts, [&](const PartPtr& part) {
        return salvages_.contains(part->name().to_string());
      });
      if (is_salvaged || run->is_base()) needed = std::max(needed, run->end());
    }
    for (const RunPtr& run : runs) {
      if (run->begin() < needed || run->end() == end_.lsn) continue;
      if (const std::optional<Point> point = PointCursor({&run, 1}).next()) {
        end_ = {run->end(), point->time};
        surveyed_to_ = Lsn();
        return *point;
      }
    }
    return end_;
  }

  // Returns false if every damaged part has been salvaged.
  bool salvage_next() {
    const auto runs = state_.catalog.runs();
    for (const RunPtr& run : *runs) {
      for (const PartPtr& part : run->parts) {
        if (!part->is_damaged() || salvages_.contains(part->name().to_string())) continue;
        // A provisional run had nothing to lose.
        salvages_.emplace(
            part->name().to_string(),
            run->provisional ? Salvage() : salvage(state_.storage, *part, options_.page_limit));
        return true;
      }
    }
    surveyed_to_ = runs->empty() ? wal::kFirstLsn : runs->back()->end();
    return false;
  }

  // A cache may still give what the disk has lost, so only an image after the holes counts.
  bool has_chain(const PageVersion& version, Lsn lost_until) const {
    try {
      const PageChain chain = archive_.chain(version.page, version.lsn);
      return !chain.empty() && chain.front().view().lsn >= lost_until &&
             chain.back().view().lsn == version.lsn;
    } catch (const Error& error) {
      if (!error.is_damage()) throw;
      return false;
    }
  }

  // The runs to rewrite, with the remains of each damaged part in its place.
  Runs readable_runs() const {
    Runs readable;
    const auto runs = state_.catalog.runs();
    for (const RunPtr& run : *runs) {
      if (run->end() > end_.lsn) continue;
      Run copy = *run;
      for (PartPtr& part : copy.parts) {
        if (!part->is_damaged()) continue;
        const auto found = salvages_.find(part->name().to_string());
        if (found == salvages_.end()) throw Error(kDamaged, part->damage());
        part = std::make_shared<const Part>(state_.storage, part->name(), found->second.remains);
      }
      readable.push_back(std::make_shared<const Run>(std::move(copy)));
    }
    return readable;
  }

  // A merge or a fold that had already read a part may have replaced it, or its lower pages.
  void gather_holes(const Runs& runs) {
    holes_.clear();
    for (const RunPtr& run : runs) {
      for (const PartPtr& part : run->parts) {
        const auto found = salvages_.find(part->name().to_string());
        if (found == salvages_.end()) continue;
        for (const Hole& hole : found->second.holes) {
          const PageId first = std::max(hole.pages.first, run->floor);
          if (first >= hole.pages.end()) continue;
          holes_.push_back({{first, hole.pages.end() - first}, hole.from, hole.to});
        }
      }
    }
    std::ranges::sort(holes_, {}, [](const Hole& hole) { return hole.pages.first; });
  }

  HistoryLoss describe_loss(const Runs& runs, const std::vector<Point>& marks) const {
    Lsn from = Lsn::max();
    Lsn to;
    for (const Hole& hole : holes_) {
      from = std::min(from, hole.from);
      to = std::max(to, hole.to);
    }
    HistoryLoss loss{.to = end_.time};
    loss.marks = std::ranges::count_if(marks, [&](const Point& mark) { return mark.lsn > from; });
    for (const RunPtr& run : runs) {
      const auto found = salvages_.find(run->parts.front()->name().to_string());
      if (!run->has_head() || found == salvages_.end() || found->second.breaks.empty()) continue;
      from = std::min(from, run->begin());
      to = std::max(to, run->end());
    }
    loss.is_any = from < to;
    MendedPoints points(runs, salvages_, end_);
    for (std::optional<Point> point; loss.is_any && (point = points.next());) {
      if (point->lsn <= from) loss.from = point->time;
      if (point->lsn < to) continue;
      loss.to = point->time;
      break;
    }
    return loss;
  }

  void rewrite_some() {
    const MutexLock lock(state_.upkeep_mutex);
    std::unique_ptr<Fold> fold = std::move(fold_);
    if (!fold) fold = begin_part();
    if (!fold->step()) {
      rewritten_bytes_ += state_.storage.tuning.merge_step_bytes;
      fold_ = std::move(fold);
      return;
    }
    Run base = fold->release();
    const bool is_whole = base.ceiling == PageId::max();
    const uint64_t written = base.bytes();
    state_.catalog.install_base(std::move(base));
    if (const std::optional<uint64_t> input = cut_input_bytes_) {
      state_.fold_driver.note_cut({plan_.points.horizon.time, *input - std::min(*input, written)});
    }
    if (!is_whole) return;
    state_.fold_driver.hold(Lsn());
    spills_.discard();
    phase_ = Phase::kDone;
  }

  std::unique_ptr<Fold> begin_part() {
    FoldPlan plan = plan_;
    plan.spills = spills_.runs();
    const auto open_input = [&](const Runs& inputs, PageId first) -> std::unique_ptr<FoldInput> {
      return std::make_unique<MendedInput>(
          inputs, volume_, MendedPoints(inputs, salvages_, end_),
          std::make_unique<MendedRecords>(inputs, first, holes_,
                                          MendedRecords::Stretch{surveyed_to_, end_.lsn}));
    };
    return std::make_unique<Fold>(state_.storage, state_.garbage, plan, readable_runs(),
                                  open_input);
  }

  Archive& archive_;
  Archive::State& state_;
  const Superblock volume_;
  const MendOptions options_;
  Spills spills_;
  Phase phase_;
  const uint64_t total_bytes_;
  uint64_t rewritten_bytes_ = 0;

  Verification verification_;
  Salvages salvages_;
  Lsn surveyed_to_;  // all known damage lies before this, and the walk comes after it

  Lsn newest_;  // of the images that were added
  PageId free_noted_to_;

  Point end_;  // of the new base
  std::vector<Hole> holes_;
  FoldPlan plan_;
  std::optional<uint64_t> cut_input_bytes_;  // set if the plan gives up history for room
  std::unique_ptr<Fold> fold_;
};

Mender::Mender(Archive& archive, const Superblock& volume, const MendOptions& options)
    : work_(std::make_unique<Work>(archive, volume, options)) {
  archive.recover();
}

Mender::~Mender() = default;

bool Mender::step() { return work_->step(); }

uint64_t Mender::done_bytes() const { return work_->done_bytes(); }

uint64_t Mender::total_bytes() const { return work_->total_bytes(); }

bool Mender::offer(const PageVersion& version) { return work_->offer(version); }

void Mender::add(const PageVersion& version, ByteView page) { work_->add(version, page); }

bool Mender::note_free(FunctionRef<std::vector<bool>(PageRange)> allocated) {
  return work_->note_free(allocated);
}

HistoryLoss Mender::finish(WallTime now) { return work_->finish(now); }

}  // namespace fosterfs::archive
