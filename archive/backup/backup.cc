#include "archive/backup/backup.h"

#include "archive/format/identity.h"
#include "archive/format/loss.h"
#include "archive/state.h"

namespace fosterfs::archive {
namespace {

constexpr size_t kMaxInputs = 64;

FileStore& prepared(FileStore& store, const Superblock& identity) {
  try {
    const Superblock found = read_identity(store);
    if (found.volume == identity.volume) return store;
    fail(EEXIST, "{} is the archive of another volume, {}; choose another directory", store.path(),
         found.volume.to_string());
  } catch (const Error& error) {
    const auto is_part = [](const std::string& name) { return PartName::parse(name).has_value(); };
    if (error.code() != EMEDIUMTYPE || std::ranges::any_of(store.list(), is_part)) throw;
  }
  format_store(store, identity);
  return store;
}

uint64_t generation_of(FileStore& store) { return read_identity(store).generation; }

// The first runs that hold records from `lsn` on. Those of a fold that is half done stay together.
Runs next_inputs(const Runs& runs, Lsn lsn) {
  Runs inputs;
  for (const RunPtr& run : runs) {
    if (inputs.size() >= kMaxInputs && run->has_head()) break;
    if (run->end() > lsn) inputs.push_back(run);
  }
  return inputs;
}

Lsn horizon_of(const Runs& runs) {
  return runs.front()->is_base() ? read_fold_points(runs.front()).horizon.lsn : Lsn();
}

// Whether the volume may have gone back behind the copy's end: a log that was given up can return,
// and a lost one can be renewed from an older archive.
bool may_have_parted(const Archive& copy, const Archive& source) {
  return copy.ends_in_rescue() ||
         copy.volume().sequence / kRenewalLeap != source.volume().sequence / kRenewalLeap;
}

// Whether a copy's last point lies on the way that the source took.
bool continues(const std::optional<Point>& last, bool needs_proof, const Runs& source) {
  if (!last) return true;
  // The ends are not in order while a fold is half done.
  const auto first =
      std::ranges::find_if(source, [&](const RunPtr& run) { return run->end() >= last->lsn; });
  PointCursor cursor({first, source.end()});
  std::optional<Point> next = cursor.next();
  bool lost = false;
  for (; next && (next->lsn < last->lsn || !next->mark.empty()); next = cursor.next()) {
    lost = is_break(*next) && next->lsn > last->lsn;
  }
  if (next == last) return true;
  if (!next || needs_proof) return false;
  // Or the source has lost that point, has thinned it out, or has folded it away.
  using std::chrono::seconds;
  const bool thinned =
      next->lsn > last->lsn && floor<seconds>(next->time) == floor<seconds>(last->time);
  return lost || thinned || horizon_of(source) >= last->lsn;
}

// The parts that an interrupted backup wrote from `begin` on, if the source can give the rest of
// that run. The last part of a run is always written again.
std::vector<PartPtr> resumable(Storage& storage, const std::vector<std::string>& unfinished,
                               Lsn begin, const Runs& source) try {
  std::vector<PartPtr> parts;
  for (const std::string& text : unfinished) {
    const PartName name = PartName::parse(text).value();
    const PartName last =
        parts.empty() ? PartName{.end = name.end, .limit = {}, .generation = name.generation}
                      : parts.back()->name();
    if (name.begin == begin && name.end == last.end && name.generation == last.generation &&
        name.first == last.limit && name.limit != PageId::max()) {
      parts.push_back(std::make_shared<const Part>(storage, name));
    }
  }
  if (parts.empty()) return {};
  const RunPtr run = std::make_shared<const Run>(Run{parts});
  const TimeSpan span = time_span_of({run});
  const Runs inputs = next_inputs(source, begin);
  // Its first part promises moments, which the source must not have folded away since.
  const bool fits = span.oldest && !inputs.empty() && inputs.back()->end() >= run->end() &&
                    horizon_of(source) <= span.oldest->lsn &&
                    !parts.front()->volume().rescued_through &&
                    continues(span.newest, false, source);
  return fits ? parts : std::vector<PartPtr>();
} catch (const Error& error) {
  if (!is_lasting(error)) throw;
  return {};
}

}  // namespace

struct Backup::Work {
  Work(const Archive& original, FileStore& store, const Tuning& tuning)
      : source(original),
        from(*original.state_),
        copy(prepared(store, read_identity(from.storage.store)), Access::kReadWrite, tuning),
        to(*copy.state_) {}

  // An archive that was replaced by a new one took its marks with it. Nobody deleted those.
  void require_marks_kept() const {
    if (is_same_member()) return;
    if (was_moved_from(from.storage.store, generation_of(to.storage.store))) return;
    const std::vector<Point> kept_marks = source.marks();
    for (const Point& mark : copy.marks()) {
      if (std::ranges::count(kept_marks, mark) > 0) continue;
      fail(EEXIST,
           "{} has the last copy of the mark '{}', as the volume's archive was replaced; choose "
           "another directory, or delete the mark there",
           to.storage.store.path(), mark.mark);
    }
  }

  bool is_same_member() const {
    return generation_of(from.storage.store) == generation_of(to.storage.store);
  }

  // Before the copy's recover(), which would delete what this keeps.
  void resume() {
    const Lsn begin = copy.end();
    const auto runs = from.catalog.runs();
    std::vector<PartPtr> parts = resumable(to.storage, to.found.unfinished, begin, *runs);
    if (parts.empty() || std::erase(to.found.unfinished_flags, unfinished_name(begin)) == 0) return;
    for (const PartPtr& part : parts) {
      std::erase(to.found.unfinished, part->name().to_string());
      kept += part->name().size;
    }
    PartName output = parts.back()->name();
    output.first = output.limit;
    to.storage.last_generation = std::max<uint64_t>(to.storage.last_generation, output.generation);
    Runs inputs;
    for (const RunPtr& run : next_inputs(*runs, begin)) {
      if (run->begin() < output.end && run->ceiling > output.first) {
        inputs.push_back(std::make_shared<const Run>(run->from(output.first)));
      }
    }
    merge = std::make_unique<Merge>(to.storage, to.garbage, std::move(inputs), output,
                                    std::move(parts));
  }

  bool start() {
    Runs inputs = next_inputs(*from.catalog.runs(), copy.end());
    if (inputs.empty()) return false;
    const Lsn end = inputs.back()->end();
    const PartName output = copy.end() == wal::kFirstLsn
                                ? PartName::base(++to.storage.last_generation, end)
                                : PartName::run(copy.end(), end);
    to.storage.store.create()->publish(unfinished_name(copy.end()));
    merge = std::make_unique<Merge>(to.storage, to.garbage, std::move(inputs), output);
    return true;
  }

  void finish() {
    // Otherwise a fold of the copy could pass a mark of which it has not yet heard.
    to.marks.assign(source.marks());
    // From here on the parts may count, so nothing may discard them.
    Run run = merge->release();
    to.storage.store.remove(unfinished_name(copy.end()));
    to.storage.store.recover();
    copied += run.bytes() - std::exchange(kept, 0);
    done += merge->input_bytes();
    to.catalog.install(std::move(run));
    merge.reset();
  }

  const Archive& source;
  Archive::State& from;
  Archive copy;
  Archive::State& to;
  std::unique_ptr<Merge> merge;
  uint64_t total = 0;
  uint64_t done = 0;
  uint64_t copied = 0;
  uint64_t kept = 0;  // the bytes that the merge took over
};

Backup::Backup(const Archive& source, FileStore& destination, const Tuning& tuning)
    : work_(std::make_unique<Work>(source, destination, tuning)) {
  FOSTERFS_CHECK(work_->from.access == Access::kReadOnly && work_->from.until == Lsn::max());
  const Lsn end = work_->copy.end();
  if (end > source.end() || generation_of(destination) > generation_of(work_->from.storage.store)) {
    fail(EEXIST, "{} is newer than {}; choose another directory", destination.path(),
         work_->from.storage.store.path());
  }
  if (std::ranges::any_of(*work_->to.catalog.runs(), &Run::is_damaged)) {
    fail(kDamaged, "{}; back up to another directory", work_->copy.problems().front());
  }
  const auto runs = work_->from.catalog.runs();
  if (!continues(work_->copy.point_at(WallTime::max()), may_have_parted(work_->copy, source),
                 *runs)) {
    fail(EEXIST, "{} may hold changes that the volume has not kept; choose another directory",
         destination.path());
  }
  for (const RunPtr& run : *runs) {
    if (run->end() > end) work_->total += run->bytes();
  }
  work_->require_marks_kept();
  work_->resume();
}

Backup::~Backup() {
  if (work_->merge) work_->merge->release();
}

bool Backup::step() try {
  Work& work = *work_;
  work.copy.recover();
  if (!work.merge && !work.start()) {
    work.to.marks.assign(work.source.marks());
    if (!work.is_same_member()) {
      write_identity(work.to.storage.store, read_identity(work.from.storage.store));
    }
    work.done = work.total;
    return false;
  }
  if (work.merge->step()) work.finish();
  return true;
} catch (const Error&) {
  work_->merge.reset();  // Its parts may be bad, or may have filled the store.
  throw;
}

double Backup::progress() const {
  const Work& work = *work_;
  const double current =
      work.merge ? work.merge->progress() * static_cast<double>(work.merge->input_bytes()) : 0;
  return std::min(
      1.0, (static_cast<double>(work.done + 1) + current) / static_cast<double>(work.total + 1));
}

uint64_t Backup::bytes_to_read() const { return work_->total; }

uint64_t Backup::bytes_copied() const { return work_->copied; }

Archive& Backup::destination() { return work_->copy; }

}  // namespace fosterfs::archive
