#include <utility>

#include "fs/members/data_identity.h"
#include "fs/members/data_member.h"

namespace fosterfs {
namespace {

using restore::PageImage;
using restore::SegmentMap;

PageRange pages_of(const ReadOp& op) {
  return {PageId(op.offset / kPageSize), op.into.size() / kPageSize};
}

void write_pages(Device& device, std::span<const PageImage> pages) {
  if (!pages.empty()) device.write(coalesce(pages), Durability::kCached);
}

Error of_kept_device(const Error& error) {
  return error.is_shortage() ? error : Error(ErrorKind::kPassing, EIO, error.what());
}

}  // namespace

bool DataMember::attempt(const Handle& target, FunctionRef<void(Device&)> io) {
  if (!target.device) return false;
  try {
    io(*target.device);
    return true;
  } catch (const Error& error) {
    if (handle_failure(target, error)) return false;
    throw of_kept_device(error);
  }
}

void DataMember::note_refusal(Activity activity, const Error& error) {
  {
    const MutexLock lock(mutex_);
    const bool is_news = refusals_.empty();
    refusals_.insert_or_assign(activity, error);
    if (!is_news) return;
  }
  events_.report(Severity::kError,
                 fmt::format("the data device is not working for now, and stays in service: {}",
                             error.what()));
}

void DataMember::note_acceptance(Activity activity) {
  {
    const MutexLock lock(mutex_);
    if (refusals_.erase(activity) == 0 || !refusals_.empty()) return;
  }
  events_.report(Severity::kInfo, "the data device works again");
}

std::optional<Error> DataMember::refusal() const {
  const MutexLock lock(mutex_);
  const auto found = refusals_.find(Activity::kWriteBack);
  return found != refusals_.end() ? std::optional(found->second) : std::nullopt;
}

DataMember::ReadResult DataMember::read_from(const Handle& source, std::span<const ReadOp> ops) {
  if (!source.device) return ReadResult::kAbsent;
  try {
    source.device->read(ops);
    return ReadResult::kRead;
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    if (error.kind() == ErrorKind::kMemberDead) {
      handle_failure(source, error);
    } else {
      probe(source);  // tells a bad sector from a dead device
    }
  }
  return devices().has(source) ? ReadResult::kUnreadable : ReadResult::kAbsent;
}

DataMember::ReadResult DataMember::read(std::span<const ReadOp> ops) {
  Handle source;
  {
    const MutexLock lock(mutex_);
    source = devices_.present;
    for (const ReadOp& op : ops) {
      const PageRange pages = pages_of(op);
      if (segments_.holds(pages)) continue;
      source = devices_.whole();
      if (source.device) break;
      segments_.request(pages.first);
      segments_.request(pages.first + (pages.count - 1));
    }
  }
  return read_from(source, ops);
}

DataMember::ReadResult DataMember::read_former(std::span<const ReadOp> ops) {
  const Handle former = devices().former;
  return former.device ? read_from(former, ops) : last_resort_.read(ops);
}

std::vector<PageId> DataMember::write(std::span<const PageImage> pages) {
  const MutexLock writing(write_mutex_);
  Devices targets;
  std::vector<PageImage> for_present;
  std::vector<PageImage> for_former;
  std::vector<PageId> deferred;
  {
    const MutexLock lock(mutex_);
    targets = devices_;
    for (const PageImage& image : pages) {
      const SegmentMap::State state = segments_.state_of(image.page);
      if (state == SegmentMap::State::kBeingRestored) {
        deferred.push_back(image.page);
        continue;
      }
      if (state == SegmentMap::State::kRestored) for_present.push_back(image);
      if (targets.former.device) {
        for_former.push_back(image);
      } else if (state == SegmentMap::State::kMissing) {
        segments_.request(image.page);
      }
    }
  }
  try {
    attempt(targets.former, [&](Device& device) { write_pages(device, for_former); });
    attempt(targets.present, [&](Device& device) { write_pages(device, for_present); });
  } catch (const Error& error) {
    note_refusal(Activity::kWriteBack, error);
    throw;
  }
  log_.require_writable();
  return deferred;
}

// Write-back and the restore share a device's cache. A flush that fails may lose the writes of
// both, and only its caller hears of that, so the other one's next flush fails too.
bool DataMember::flush_for(Activity activity, const Handle& target) {
  std::optional<Error> unheard;
  const bool flushed = attempt(target, [&](Device& device) {
    const MutexLock flushing(flush_mutex_);
    if (const auto loss = unheard_losses_.extract({target.generation, activity})) {
      unheard = loss.mapped();
    }
    try {
      device.flush();
    } catch (const Error& error) {
      const Activity other =
          activity == Activity::kRestore ? Activity::kWriteBack : Activity::kRestore;
      unheard_losses_.insert_or_assign({target.generation, other}, error);
      throw;
    }
  });
  // The device was judged when that error came, and is not judged again.
  if (flushed && unheard) throw of_kept_device(*unheard);
  return flushed;
}

void DataMember::flush() {
  const Devices targets = devices();
  try {
    flush_for(Activity::kWriteBack, targets.former);
    flush_for(Activity::kWriteBack, targets.present);
  } catch (const Error& error) {
    note_refusal(Activity::kWriteBack, error);
    throw;
  }
  note_acceptance(Activity::kWriteBack);
  log_.require_writable();
}

void DataMember::check_present() {
  const Devices targets = devices();
  for (const Handle& target : {targets.former, targets.present}) {
    attempt(target, [](Device& device) { device.check_present(); });
  }
}

uint64_t DataMember::room() {
  const Devices targets = devices();
  uint64_t least = kUnlimitedRoom;
  for (const Handle& target : {targets.former, targets.present}) {
    attempt(target, [&](Device& device) { least = std::min(least, device.room()); });
  }
  return least;
}

void DataMember::discard(PageRange range) {
  const Devices targets = devices();
  for (const Handle& target : {targets.former, targets.present}) {
    attempt(target, [&](Device& device) {
      device.discard(range.first.value() * kPageSize, range.count * kPageSize);
    });
  }
}

void DataMember::update_superblock(const Handle& target) {
  Device& device = *target.device;
  device.check_present();
  const MutexLock changing(change_mutex_);
  if (!devices().has(target)) return;
  const Superblock wanted = data_superblock(membership_.current(), target.generation);
  SuperblockCopies copies = with_retries(clock_, [&] { return identify_data(device, wanted); });
  if (!log_.writable()) {
    // It counts as a bad page does, which a read-only volume mends in memory alone.
    if (copies.damaged && superblocks_repaired_ == 0) ++superblocks_repaired_;
    return;
  }
  copies.newest.sequence = wanted.sequence;
  if (copies.intact && copies.newest == wanted) return;
  try {
    write_superblock(device, wanted);
  } catch (const Error& error) {
    // A durable write may be a write and a flush.
    const MutexLock flushing(flush_mutex_);
    for (const Activity other : {Activity::kWriteBack, Activity::kRestore}) {
      unheard_losses_.insert_or_assign({target.generation, other}, error);
    }
    throw;
  }
  if (copies.damaged) ++superblocks_repaired_;
}

void DataMember::probe(const Handle& target) {
  try {
    const bool answered = attempt(target, [&](Device&) { update_superblock(target); });
    if (answered && target.generation == devices().fullest().generation) {
      note_acceptance(Activity::kProbe);
    }
  } catch (const Error& error) {
    if (!error.is_shortage()) note_refusal(Activity::kProbe, error);
  }
}

void DataMember::probe() {
  const Devices targets = devices();
  probe(targets.former);
  probe(targets.present);
}

std::optional<DataMember::Step> DataMember::begin_step() {
  const Lsn records_end = log_.records_end();
  const MutexLock writing(write_mutex_);
  const MutexLock lock(mutex_);
  if (!devices_.is_filling) return std::nullopt;
  const bool quiet = std::exchange(records_end_at_step_, records_end) == records_end;
  return Step{devices_.present.generation, segments_.begin_step(quiet)};
}

void DataMember::write_step(const Step& step, std::span<const PageImage> pages) {
  const Handle target = devices().present;
  if (target.generation != step.generation) return;
  try {
    attempt(target, [&](Device& device) { write_pages(device, pages); });
  } catch (const Error& error) {
    note_refusal(Activity::kRestore, error);
    throw;
  }
}

void DataMember::end_step(const Step& step, bool filled) {
  const Handle target = devices().present;
  bool complete = false;
  const auto count = [&](bool restored) {
    const MutexLock lock(mutex_);
    if (devices_.present.generation != step.generation) return;
    segments_.end_step(restored);
    complete = restored && segments_.complete();
  };
  try {
    count(filled && target.generation == step.generation && flush_for(Activity::kRestore, target));
  } catch (const Error&) {
    count(false);
    throw;
  }
  if (filled) note_acceptance(Activity::kRestore);
  if (complete) finish_restore(target);
}

void DataMember::describe_restore(wal::Checkpoint& checkpoint) const {
  const MutexLock lock(mutex_);
  if (!devices_.is_filling) return;
  checkpoint.restore_generation = devices_.present.generation;
  checkpoint.restored = segments_.restored();
}

}  // namespace fosterfs
