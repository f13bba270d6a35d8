#include "archive/archive.h"

#include <ranges>

#include "archive/format/loss.h"
#include "archive/read/chain.h"
#include "archive/read/scan.h"
#include "archive/state.h"
#include "archive/verify.h"

namespace fosterfs::archive {
namespace {

constexpr size_t kDeletionsPerStep = 4;

}  // namespace

Archive::State::State(FileStore& store, Access mode, const Tuning& tuning, Lsn last)
    : access(mode),
      until(last),
      storage(store, read_identity(store).volume, tuning),
      found(mode == Access::kReadOnly ? pinned_survey(storage) : survey(storage)),
      garbage(store),
      catalog(std::exchange(found.runs, {}), garbage),
      damage_notes(store, found.damage_notes),
      marks(storage, found.has_marks),
      archiver(storage, catalog, garbage),
      merger(storage, catalog, garbage),
      fold_driver(storage, catalog, garbage, merger, marks) {
  FOSTERFS_CHECK(until == Lsn::max() || access == Access::kReadOnly);
  storage.insists = access == Access::kReadOnly;
  for (std::string& name : std::exchange(found.litter, {})) garbage.discard(std::move(name));
}

Space Archive::State::measure(uint64_t limit) {
  const uint64_t available = storage.store.available();
  const Space space =
      measure_space(*catalog.runs(), available, limit, storage.tuning, storage.store.reserve());
  capacity = space.capacity;
  soft_limit = space.soft_limit;
  storage.part_bytes = space.part_bytes;
  return space;
}

Archive::Archive(FileStore& store, Access access, const Tuning& tuning, Lsn until)
    : state_(std::make_unique<State>(store, access, tuning, until)) {}

Archive::~Archive() {
  // Whoever held it last may hold any lock, and nobody else can wait for the archive's own now.
  const lock_order::AsAnotherThread unordered;
  state_->fold_driver.abandon();
  state_->merger.abandon();
  const MutexLock lock(state_->mutex);
  if (!state_->recovered) return;
  state_->garbage.sweep(std::numeric_limits<size_t>::max());
  try {
    state_->damage_notes.update(*state_->catalog.runs());
  } catch (const Error&) {
    return;  // The next verification finds the damage again.
  }
}

// Nothing may be deleted before this: the runs that make a file litter may not be durable yet.
void Archive::recover() {
  FileStore& store = state_->storage.store;
  if (state_->access == Access::kReadOnly) fail(EROFS, "{} is open read-only", store.path());
  const MutexLock lock(state_->mutex);
  if (state_->recovered) return;
  store.recover();
  // The parts go for good before the flags that disown them do.
  for (const auto* names : {&state_->found.unfinished, &state_->found.unfinished_flags}) {
    for (const std::string& name : *names) store.remove(name);
    if (!names->empty()) store.recover();
  }
  state_->recovered = true;
}

Lsn Archive::end() const { return std::min(state_->catalog.end(), state_->until); }

ArchiveStats Archive::stats() const {
  const auto runs = state_->catalog.runs();
  return {runs->size(), bytes_of(*runs), state_->merger.completed(),
          state_->fold_driver.completed()};
}

std::vector<RunSummary> Archive::runs() const {
  std::vector<RunSummary> summaries;
  const auto runs = state_->catalog.runs();
  for (const RunPtr& run : *runs) {
    summaries.push_back(
        {run->is_base(), run->begin(), run->end(), run->parts.size(), run->bytes()});
  }
  return summaries;
}

std::vector<std::string> Archive::problems() const {
  std::vector<std::string> problems;
  const auto runs = state_->catalog.runs();
  for (const RunPtr& run : *runs) {
    for (const PartPtr& part : run->parts) {
      if (part->is_damaged()) problems.push_back(part->damage());
    }
  }
  for (const std::string& name : state_->found.foreign) {
    problems.push_back(fmt::format("{}/{} belongs to another volume, and is ignored",
                                   state_->storage.store.path(), name));
  }
  return problems;
}

bool Archive::has_damage() const { return problems().size() > state_->found.foreign.size(); }

bool Archive::archive_from(wal::BlockSource& log, const Superblock& volume) {
  recover();
  if (!state_->archiver.archive_from(log, volume)) return false;
  state_->garbage.sweep(1);  // the provisional run, if it replaced one
  return true;
}

void Archive::rescue(Lsn end, WallTime time, const Superblock& volume, PageSource pages) {
  recover();
  state_->archiver.rescue({end, time}, volume, pages);
}

bool Archive::ends_in_rescue() const {
  return std::ranges::none_of(latest_volume().members, [](const Member& member) {
    return member.role == Role::kLog && member.state != MemberState::kFailed;
  });
}

void Archive::drop_last_run() {
  recover();
  const RunPtr last = state_->catalog.runs()->back();
  FOSTERFS_CHECK(!last->is_base() && last->parts.size() == 1);
  state_->marks.keep_only(Lsn(), last->begin());
  state_->storage.store.remove(last->parts.front()->name().to_string());
  state_->catalog.drop_last();
  state_->storage.store.recover();
}

bool Archive::merge_step() {
  recover();
  // Deleting comes first, as a merge may need the space.
  if (state_->garbage.sweep(kDeletionsPerStep)) return true;
  state_->damage_notes.update(*state_->catalog.runs());
  const uint64_t capacity = state_->soft_limit;
  const MutexLock lock(state_->upkeep_mutex);
  return state_->merger.step((capacity - std::min(capacity, state_->catalog.bytes())) / 2);
}

bool Archive::fold_step(const Retention& retention, FoldEffort effort) {
  recover();
  if (state_->garbage.sweep(kDeletionsPerStep)) return true;
  const MutexLock lock(state_->upkeep_mutex);
  const Space space = state_->measure(retention.limit);
  // A fold could delete nothing either. It would use up the reserve, and give up history in vain.
  if (space.is_tight && state_->garbage.has_pinned()) {
    fail(EBUSY, "{} is short of space until a backup or an at= mount lets go of its old files",
         state_->storage.store.path());
  }
  // What a merge has written so far takes room that history must not pay for.
  const bool pressed = shortfall(*state_->catalog.runs(), space, retention.expected) > 0;
  if (pressed && space.soft_limit < space.capacity && state_->merger.abandon()) return true;
  if (state_->fold_driver.step(retention, effort, space)) {
    // The fullness counts the inputs as gone, and writers wait for it.
    if (pressed) state_->garbage.sweep(std::numeric_limits<size_t>::max());
    return true;
  }
  if (effort != FoldEffort::kExpired) return false;
  // A compaction is over once the space is free, and another thread may just have ended its fold.
  return state_->garbage.awaits_readers() || state_->garbage.sweep(kDeletionsPerStep);
}

void Archive::measure_capacity(uint64_t limit) { state_->measure(limit); }

Fullness Archive::fullness() const {
  return {state_->catalog.bytes(), state_->soft_limit, state_->capacity};
}

std::optional<HistoryCut> Archive::take_history_cut() {
  const MutexLock lock(state_->upkeep_mutex);
  return state_->fold_driver.take_cut();
}

bool Archive::is_full() const { return state_->catalog.bytes() >= state_->capacity; }

std::vector<Point> Archive::marks() const {
  std::vector<Point> marks = state_->marks.list();
  std::erase_if(marks, [&](const Point& mark) { return mark.lsn > end(); });
  return marks;
}

Point Archive::add_mark(const std::string& name, WallTime now) {
  recover();
  const auto runs = state_->catalog.runs();
  const MutexLock lock(state_->building_mutex);
  if (state_->building || std::ranges::any_of(*runs, &Run::has_gap)) {
    fail(EBUSY, "no mark can be made while {} is incomplete", state_->storage.store.path());
  }
  return state_->marks.add(name, now, state_->catalog);
}

void Archive::remove_mark(const std::string& name) {
  recover();
  state_->marks.remove(name);
}

TimeSpan Archive::time_span() const { return time_span_of(*state_->catalog.runs()); }

std::optional<Point> Archive::point_at(WallTime time) const {
  return find_point(*state_->catalog.runs(), time);
}

Superblock Archive::latest_volume() const {
  const auto runs = state_->catalog.runs();
  for (const RunPtr& run : std::views::reverse(*runs)) {
    try {
      if (run->has_head()) return run->parts.front()->volume();
    } catch (const Error& error) {
      if (!is_lasting(error)) throw;
    }
  }
  return read_identity(state_->storage.store);
}

Superblock Archive::volume() const {
  const auto runs = state_->catalog.runs();
  Superblock volume = read_identity(state_->storage.store);
  for (const RunPtr& run : *runs) {
    try {
      update_volume(*run, volume);
    } catch (const Error& error) {
      if (!is_lasting(error)) throw;
    }
  }
  return volume;
}

std::vector<std::string> Archive::files() const {
  std::vector<std::string> names = files_of(*state_->catalog.runs());
  std::ranges::sort(names);
  return names;
}

void Archive::probe() const { state_->prober.probe(*state_->catalog.runs()); }

bool Archive::verify_step(Verification& progress) const {
  return verify_some(state_->storage, state_->marks, *state_->catalog.runs(), progress);
}

PageChain Archive::chain(PageId page, Lsn until) const {
  return find_chain(*state_->catalog.runs(), page, std::min(until, state_->last_lsn()),
                    state_->storage.store.path());
}

void Archive::scan(PageRange range, FunctionRef<bool(PageId)> wanted,
                   FunctionRef<void(PageId, std::span<const Record>)> visit) const {
  scan_runs(*state_->catalog.runs(), range, state_->last_lsn(), wanted, visit);
}

void Archive::visit_since(Lsn from, FunctionRef<void(const Record&)> visit) const {
  const auto runs = state_->catalog.runs();
  for (const RunPtr& run : *runs) {
    if (run->end() <= from) continue;
    RunCursor cursor(*run);
    while (const Record* const record = cursor.next()) {
      if (is_loss(*record) && end_of_loss(*record) > from) {
        fail(kDamaged, "{} has lost changes from LSN {} on", state_->storage.store.path(),
             record->lsn);
      }
      if (record->lsn >= from && record->lsn <= state_->last_lsn()) visit(*record);
    }
  }
}

}  // namespace fosterfs::archive
