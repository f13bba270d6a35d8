#include "archive/write/garbage_collector.h"

namespace fosterfs::archive {

void GarbageCollector::discard(std::string name) {
  const MutexLock lock(mutex_);
  litter_.push_front({std::move(name), {}});
}

void GarbageCollector::discard(const Run& run) {
  const MutexLock lock(mutex_);
  for (const PartPtr& part : run.parts) litter_.push_front({part->name().to_string(), part});
}

void GarbageCollector::spare(const std::string& name) {
  const MutexLock lock(mutex_);
  std::erase_if(litter_, [&](const Litter& file) { return file.name == name; });
}

bool GarbageCollector::sweep(size_t limit) {
  size_t removed = 0;
  // Each file gets one attempt, and those that are pinned do not hold up the others.
  for (size_t attempts = size(); attempts > 0 && removed < limit; --attempts) {
    const Outcome outcome = remove_one();
    if (outcome == Outcome::kStuck) break;
    if (outcome == Outcome::kRemoved) ++removed;
  }
  return removed > 0;
}

bool GarbageCollector::awaits_readers() {
  const MutexLock lock(mutex_);
  return std::ranges::any_of(litter_, [](const Litter& file) { return !file.readers.expired(); });
}

bool GarbageCollector::has_pinned() {
  const MutexLock lock(mutex_);
  return std::ranges::any_of(litter_, &Litter::pinned);
}

size_t GarbageCollector::size() {
  const MutexLock lock(mutex_);
  return litter_.size();
}

GarbageCollector::Outcome GarbageCollector::remove_one() {
  const MutexLock lock(mutex_);
  const auto unread =
      std::ranges::find_if(litter_, [](const Litter& file) { return file.readers.expired(); });
  if (unread == litter_.end()) return Outcome::kStuck;
  Litter file = std::move(*unread);
  litter_.erase(unread);
  try {
    store_.remove(file.name);
  } catch (const Error& error) {
    if (error.code() == ENOENT) return Outcome::kRemoved;
    // It only wastes space. It goes last, so that it does not hold up the others.
    file.pinned = error.code() == EBUSY;
    litter_.push_back(std::move(file));
    return error.code() == EBUSY ? Outcome::kPinned : Outcome::kStuck;
  }
  return Outcome::kRemoved;
}

}  // namespace fosterfs::archive
