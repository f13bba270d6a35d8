#include "archive/backup.h"

#include "archive/state.h"

namespace fosterfs::archive {
namespace {

constexpr size_t kMaxInputs = 64;

FileStore& prepared(FileStore& store, const Superblock& identity) {
  try {
    const Superblock found = Archive::read_identity(store);
    if (found.volume == identity.volume) return store;
    fail(EEXIST, "{} is the archive of another volume, {}; choose another directory", store.path(),
         found.volume.to_string());
  } catch (const Error& error) {
    const auto is_part = [](const std::string& name) { return PartName::parse(name).has_value(); };
    if (error.code() != EMEDIUMTYPE || std::ranges::any_of(store.list(), is_part)) throw;
  }
  Archive::format(store, identity);
  return store;
}

// The first runs that hold records from `lsn` on. Those of a fold that is half done stay together.
Runs next_inputs(const Runs& runs, Lsn lsn) {
  Runs inputs;
  for (const RunPtr& run : runs) {
    if (inputs.size() >= kMaxInputs && run->has_head()) break;
    if (run->end() > lsn) inputs.push_back(run);
  }
  return inputs;
}

// Whether the copy's last point lies on the way that the source took. They part if a log that was
// given up comes back, or if the volume's members are rolled back.
bool continues(const Archive& copy, const Runs& source) {
  const std::optional<Point> last = copy.point_at(WallTime::max());
  if (!last) return true;
  // The ends are not in order while a fold is half done.
  const auto first =
      std::ranges::find_if(source, [&](const RunPtr& run) { return run->end() >= last->lsn; });
  PointCursor cursor({first, source.end()});
  std::optional<Point> next = cursor.next();
  while (next && (next->lsn < last->lsn || !next->mark.empty())) next = cursor.next();
  if (next == last) return true;
  if (!next || copy.ends_in_rescue()) return false;
  // Or the source has thinned that point out, or has folded it away.
  using std::chrono::seconds;
  const bool thinned =
      next->lsn > last->lsn && floor<seconds>(next->time) == floor<seconds>(last->time);
  return thinned ||
         (source.front()->is_base() && read_cuts(source.front()).horizon.lsn >= last->lsn);
}

}  // namespace

struct Backup::Work {
  Work(const Archive& original, FileStore& store, const Tuning& tuning)
      : source(original),
        from(*original.state_),
        copy(prepared(store, Archive::read_identity(from.storage.store)), Access::kReadWrite,
             tuning),
        to(*copy.state_) {}

  bool start() {
    Runs inputs = next_inputs(*from.catalog.runs(), copy.end());
    if (inputs.empty()) return false;
    const Lsn end = inputs.back()->end();
    const PartName output = copy.end() == wal::kFirstLsn
                                ? PartName::base(++to.storage.last_generation, end)
                                : PartName::run(copy.end(), end);
    to.storage.store.create()->publish(unfinished_name(copy.end()));
    merge = std::make_unique<Merge>(to.storage, to.janitor, std::move(inputs), output);
    return true;
  }

  void finish() {
    // From here on the parts may count, so nothing may discard them.
    Run run = merge->release();
    to.storage.store.remove(unfinished_name(copy.end()));
    to.storage.store.recover();
    copied += run.bytes();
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
};

Backup::Backup(const Archive& source, FileStore& destination, const Tuning& tuning)
    : work_(std::make_unique<Work>(source, destination, tuning)) {
  FOSTERFS_CHECK(work_->from.access == Access::kReadOnly && work_->from.until == Lsn::max());
  const Lsn end = work_->copy.end();
  if (end > source.end()) {
    fail(EEXIST, "{} is newer than {}; choose another directory", destination.path(),
         work_->from.storage.store.path());
  }
  if (std::ranges::any_of(*work_->to.catalog.runs(), &Run::is_damaged)) {
    fail(kDamaged, "{}; back up to another directory", work_->copy.problems().front());
  }
  const auto runs = work_->from.catalog.runs();
  if (!continues(work_->copy, *runs)) {
    fail(EEXIST, "{} holds changes that the volume has not kept; choose another directory",
         destination.path());
  }
  for (const RunPtr& run : *runs) {
    if (run->end() > end) work_->total += run->bytes();
  }
}

Backup::~Backup() = default;

bool Backup::step() {
  Work& work = *work_;
  work.copy.recover();
  if (!work.merge && !work.start()) {
    work.to.marks.assign(work.source.marks());
    return false;
  }
  if (work.merge->step()) work.finish();
  return true;
}

double Backup::progress() const {
  const Work& work = *work_;
  const double current =
      work.merge ? work.merge->progress() * static_cast<double>(work.merge->input_bytes()) : 0;
  return (static_cast<double>(work.done + 1) + current) / static_cast<double>(work.total + 1);
}

uint64_t Backup::bytes_to_read() const { return work_->total; }

uint64_t Backup::bytes_copied() const { return work_->copied; }

Archive& Backup::destination() { return work_->copy; }

}  // namespace fosterfs::archive
