#include "archive/write/catalog.h"

#include "wal/block_source.h"

namespace fosterfs::archive {

Catalog::Catalog(Runs runs, GarbageCollector& garbage)
    : garbage_(garbage),
      bytes_(bytes_of(runs)),
      runs_(std::make_shared<const Runs>(std::move(runs))) {}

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
    if (first != runs.begin() && first[-1]->provisional) {
      Run kept = *first[-1];
      kept.provisional = false;
      first[-1] = std::make_shared<const Run>(std::move(kept));
    }
    covered.assign(first, last);
    runs.insert(runs.erase(first, last), std::make_shared<const Run>(std::move(run)));
    publish(std::move(runs));
  }
  for (const RunPtr& old : covered) garbage_.discard(*old);
}

void Catalog::install_base(Run base) {
  Run covered;
  {
    const MutexLock lock(mutex_);
    Runs runs{std::make_shared<const Run>(std::move(base))};
    const Run& fresh = *runs.front();
    for (const RunPtr& old : *runs_) {
      if (old->end() > fresh.end()) {
        runs.push_back(old);
      } else if (old->generation() != fresh.generation()) {
        std::ranges::copy_if(
            old->parts, std::back_inserter(covered.parts),
            [&](const PartPtr& part) { return part->name().limit <= fresh.ceiling; });
        if (old->ceiling > fresh.ceiling) {
          runs.push_back(std::make_shared<const Run>(old->from(fresh.ceiling)));
        }
      }
    }
    publish(std::move(runs));
  }
  garbage_.discard(covered);
}

void Catalog::publish(Runs runs) {
  bytes_ = bytes_of(runs);
  runs_ = std::make_shared<const Runs>(std::move(runs));
}

void Catalog::confirm_last() {
  const MutexLock lock(mutex_);
  if (runs_->empty() || !runs_->back()->provisional) return;
  Runs runs = *runs_;
  Run kept = *runs.back();
  kept.provisional = false;
  runs.back() = std::make_shared<const Run>(std::move(kept));
  publish(std::move(runs));
}

void Catalog::drop_last() {
  const MutexLock lock(mutex_);
  publish(Runs(runs_->begin(), std::prev(runs_->end())));
}

}  // namespace fosterfs::archive
