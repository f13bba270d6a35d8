#include "archive/verify.h"

#include "archive/format/identity.h"
#include "archive/read/part_check.h"

namespace fosterfs::archive {

struct Verification::Position {
  // A part that has expired was replaced by one that was checked as it was written.
  std::vector<std::pair<std::weak_ptr<const Part>, uint64_t>> left;  // with sizes; the last is next
  PartCheck check;
  uint64_t finished_bytes = 0;
};

namespace {

void start(Storage& storage, Marks& marks, const Runs& runs, Verification& progress) {
  progress.damage = check_identity(storage.store);
  std::ranges::move(marks.check(), std::back_inserter(progress.damage));
  progress.position = std::make_shared<Verification::Position>();
  for (const RunPtr& run : runs) {
    for (const PartPtr& part : run->parts) {
      progress.position->left.emplace_back(part, part->name().size);
      progress.total_bytes += part->name().size;
    }
  }
  std::ranges::reverse(progress.position->left);
}

// Returns whether there is more to check in the part. It insists, so as to find bad sectors out.
bool advance(const Part& part, PartCheck& check, Verification& progress) {
  for (unsigned attempt = 1; !part.is_damaged(); ++attempt) {
    try {
      progress.done_bytes += check.step(part);
      return !check.done();
    } catch (const Error& error) {
      if (!part.is_damaged() && (error.is_shortage() || attempt == kReadAttempts)) throw;
    }
  }
  progress.damage.push_back(part.damage());
  return false;
}

}  // namespace

bool verify_some(Storage& storage, Marks& marks, const Runs& runs, Verification& progress) {
  if (!progress.position) start(storage, marks, runs, progress);
  Verification::Position& position = *progress.position;
  if (position.left.empty()) return false;
  const PartPtr part = position.left.back().first.lock();
  if (part && advance(*part, position.check, progress)) return true;
  position.finished_bytes += position.left.back().second;
  progress.done_bytes = position.finished_bytes;
  position.left.pop_back();
  position.check = {};
  return !position.left.empty();
}

}  // namespace fosterfs::archive
