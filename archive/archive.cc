#include "archive/archive.h"

#include "archive/archiver.h"
#include "archive/chain.h"
#include "archive/merger.h"
#include "archive/scan.h"
#include "archive/survey.h"
#include "archive/verify.h"

namespace fosterfs::archive {
namespace {

constexpr size_t kDeletionsPerStep = 4;

}  // namespace

struct Archive::State {
  State(FileStore& store, Access mode, const Tuning& tuning)
      : access(mode),
        storage(store, read_identity(store).volume, tuning),
        janitor(store),
        catalog(take_stock(), janitor),
        archiver(storage, catalog, janitor),
        merger(storage, catalog, janitor) {}

  // Needs the members before `catalog`.
  Runs take_stock() {
    Survey found = access == Access::kReadOnly ? pinned_survey(storage) : survey(storage);
    pin = std::move(found.pin);
    for (std::string& name : found.litter) janitor.discard(std::move(name));
    foreign = std::move(found.foreign);
    return std::move(found.runs);
  }

  const Access access;
  Storage storage;
  Janitor janitor;
  std::vector<std::string> foreign;
  std::unique_ptr<FilePin> pin;
  Catalog catalog;
  Archiver archiver;
  Merger merger;
  Mutex mutex;
  bool recovered FOSTERFS_GUARDED_BY(mutex) = false;
};

Archive::Archive(FileStore& store, Access access, const Tuning& tuning)
    : state_(std::make_unique<State>(store, access, tuning)) {}

Archive::~Archive() {
  state_->merger.abandon();
  const MutexLock lock(state_->mutex);
  if (state_->recovered) state_->janitor.sweep(std::numeric_limits<size_t>::max());
}

// Nothing may be deleted before this: the runs that make a file litter may not be durable yet.
void Archive::recover() {
  FileStore& store = state_->storage.store;
  if (state_->access == Access::kReadOnly) fail(EROFS, "{} is open read-only", store.path());
  const MutexLock lock(state_->mutex);
  if (state_->recovered) return;
  store.recover();
  state_->recovered = true;
}

Lsn Archive::end() const { return state_->catalog.end(); }

ArchiveStats Archive::stats() const {
  const auto runs = state_->catalog.runs();
  ArchiveStats stats{.runs = runs->size(), .merges = state_->merger.completed()};
  for (const RunPtr& run : *runs) stats.bytes += run->bytes();
  return stats;
}

std::vector<std::string> Archive::problems() const {
  std::vector<std::string> problems;
  const auto runs = state_->catalog.runs();
  for (const RunPtr& run : *runs) {
    for (const PartPtr& part : run->parts) {
      if (part->is_damaged()) problems.push_back(part->damage());
    }
  }
  for (const std::string& name : state_->foreign) {
    problems.push_back(fmt::format("{}/{} belongs to another volume, and is ignored",
                                   state_->storage.store.path(), name));
  }
  return problems;
}

bool Archive::archive_from(wal::BlockSource& log, const Superblock& volume) {
  recover();
  if (!state_->archiver.archive_from(log, volume)) return false;
  state_->janitor.sweep(1);  // the provisional run, if it replaced one
  return true;
}

bool Archive::merge_step() {
  recover();
  // Deleting comes first, as a merge may need the space.
  return state_->janitor.sweep(kDeletionsPerStep) || state_->merger.step();
}

bool Archive::verify_step(Verification& progress) const {
  return verify_some(state_->storage, *state_->catalog.runs(), progress);
}

PageChain Archive::chain(PageId page, Lsn until) const {
  return find_chain(*state_->catalog.runs(), page, until, state_->storage.store.path());
}

void Archive::scan(PageRange range, FunctionRef<bool(PageId)> wanted,
                   FunctionRef<void(PageId, std::span<const Record>)> visit) const {
  scan_runs(*state_->catalog.runs(), range, wanted, visit);
}

}  // namespace fosterfs::archive
