#include "archive/catalog.h"

#include "wal/block_source.h"

namespace fosterfs::archive {

Catalog::Catalog(Runs runs, Janitor& janitor)
    : janitor_(janitor), runs_(std::make_shared<const Runs>(std::move(runs))) {}

std::shared_ptr<const Runs> Catalog::runs() const {
  const MutexLock lock(mutex_);
  return runs_;
}

Lsn Catalog::end() const {
  const MutexLock lock(mutex_);
  return runs_->empty() ? wal::kFirstLsn : runs_->back()->end();
}

void Catalog::install(Run run) {
  Runs covered;
  {
    const MutexLock lock(mutex_);
    Runs runs = *runs_;
    const auto first = std::ranges::lower_bound(runs, run.begin(), {}, &Run::begin);
    const auto last = std::ranges::lower_bound(runs, run.end(), {}, &Run::begin);
    FOSTERFS_CHECK(run.begin() == (first == runs.begin() ? wal::kFirstLsn : first[-1]->end()));
    FOSTERFS_CHECK(last == runs.end() || (*last)->begin() == run.end());
    covered.assign(first, last);
    runs.insert(runs.erase(first, last), std::make_shared<const Run>(std::move(run)));
    runs_ = std::make_shared<const Runs>(std::move(runs));
  }
  for (const RunPtr& old : covered) janitor_.discard(*old);
}

}  // namespace fosterfs::archive
