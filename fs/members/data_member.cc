#include "fs/members/data_member.h"

#include <utility>

#include "fs/members/record.h"

namespace fosterfs {
namespace {

using restore::Pace;
using restore::PageImage;
using restore::SegmentMap;

PageRange pages_of(const ReadOp& op) {
  return {PageId(op.offset / kPageSize), op.into.size() / kPageSize};
}

void require_size(const Device& device, uint64_t pages) {
  if (device.size() / kPageSize < pages) {
    fosterfs::fail(EINVAL, "{} is too small: it holds {} bytes but the volume needs {}",
                   device.path(), device.size(), pages * kPageSize);
  }
}

// Throws unless the device is the member that `wanted` describes.
SuperblockCopies identify(Device& device, const Superblock& wanted) {
  SuperblockCopies copies = read_superblock(device);
  const Superblock& found = copies.newest;
  if (found.volume != wanted.volume || found.role != Role::kData) {
    fosterfs::fail(EMEDIUMTYPE, "{} is foreign: it is the {} member of volume {}", device.path(),
                   role_name(found.role), found.volume.to_string());
  }
  if (found.generation != wanted.generation) {
    fosterfs::fail(ESTALE, "{} is stale: it has generation {}, and the volume is at {}",
                   device.path(), found.generation, wanted.generation);
  }
  return copies;
}

void require_log_not_older(Device& device, const Superblock& log, const std::string& log_path) {
  Superblock found;
  try {
    found = read_superblock(device).newest;
  } catch (const Error&) {
    return;  // then it is no data device, and says nothing of the log
  }
  if (found.volume == log.volume && found.sequence > log.sequence) {
    fosterfs::fail(ESTALE, "the log {} is older than {}; name the volume's current log", log_path,
                   device.path());
  }
}

}  // namespace

DataMember::DataMember(wal::Membership& membership, wal::Log& log, const ArchiveMember& archive,
                       EventSink& events, const Pace& pace)
    : membership_(membership),
      log_(log),
      archive_(archive),
      events_(events),
      pace_(pace),
      pages_(membership.current().data_pages) {}

DataMember::Handle DataMember::handle() const {
  const MutexLock lock(mutex_);
  return current_;
}

std::string DataMember::objection_to(Device& device) const {
  const Superblock wanted = membership_.for_member(Role::kData);
  try {
    identify(device, wanted);
    require_size(device, wanted.data_pages);
  } catch (const Error& error) {
    if (error.code() == ENOTSUP) throw;
    return error.what();
  }
  const bool failed = wanted.member(Role::kData).state == MemberState::kFailed;
  return failed ? device.path() + " was taken out of service" : "";
}

void DataMember::open(std::shared_ptr<Device> device, const std::string& why_missing,
                      const wal::Checkpoint& checkpoint) {
  const Superblock volume = membership_.current();
  const Member& member = volume.member(Role::kData);
  if (device) require_log_not_older(*device, volume, membership_.device().path());
  std::string problem = device ? objection_to(*device) : why_missing;
  if (!device && problem.empty()) problem = member.path + " is missing";
  if (archive_.state() != MemberState::kCurrent &&
      (!problem.empty() || member.state != MemberState::kCurrent)) {
    fosterfs::fail(EIO, "the volume has lost both its copies: {}, and {}",
                   problem.empty() ? member.path + " is not fully restored" : problem,
                   archive_.problem());
  }
  if (!problem.empty()) {
    events_.report(Severity::kWarning,
                   problem + "; running degraded, from the log and the archive");
  }

  const MutexLock lock(mutex_);
  problem_ = problem;
  if (!problem.empty()) return;
  current_ = {std::move(device), member.generation};
  restoring_ = member.state == MemberState::kRestoring;
  if (!restoring_) return;
  const bool same_device = checkpoint.restore_generation == member.generation;
  segments_ = SegmentMap(
      volume.restore_pages,
      std::span(checkpoint.restored).first(same_device ? checkpoint.restored.size() : 0), pace_);
}

void DataMember::start() {
  const Handle target = handle();
  {
    const MutexLock changing(change_mutex_);
    const Member member = membership_.current().member(Role::kData);
    if (!target.device) {
      if (member.state != MemberState::kFailed) record_failure();
    } else if (member.path != target.device->path()) {
      record([&](Superblock& volume) { volume.member(Role::kData).path = target.device->path(); });
    }
  }
  probe();
}

void DataMember::record(FunctionRef<void(Superblock&)> change) {
  record_members(membership_, log_, change);
}

void DataMember::record_failure() {
  record([](Superblock& volume) {
    require_current(volume, Role::kArchive);
    mark_failed(volume, Role::kData);
  });
}

void DataMember::while_steady(FunctionRef<void(wal::Membership::Update)> action) {
  const MutexLock changing(change_mutex_);
  action([&](Superblock& volume) {
    const bool recorded = volume.member(Role::kData).state == MemberState::kFailed;
    if (!has_device() && !recorded) mark_failed(volume, Role::kData);
  });
}

void DataMember::strand(const std::string& reason) {
  {
    const MutexLock lock(mutex_);
    if (std::exchange(stranded_, true)) return;
    problem_ = reason;
  }
  log_.fail(Error(
      EIO,
      fmt::format("the data device has failed ({}), and the archive cannot stand in for it ({})",
                  reason, archive_.problem())));
}

void DataMember::fail(const std::string& reason) {
  log_.require_writable();
  fail(handle(), reason);
  log_.require_writable();
}

void DataMember::fail(const Handle& target, const std::string& reason) {
  const MutexLock changing(change_mutex_);
  if (!target.device || handle().generation != target.generation) return;
  const bool is_whole = status().state == MemberState::kCurrent;
  if (archive_.state() != MemberState::kCurrent || (is_whole && archive_.seems_dead())) {
    return strand(reason);
  }
  try {
    record_failure();
  } catch (const Error&) {
    // Unless the archive has just been given up, the log is read-only or has failed. Then no
    // checkpoint will rely on a dropped page.
    if (log_.writable()) return strand(reason);
  }
  {
    const MutexLock lock(mutex_);
    current_ = {};
    restoring_ = false;
    segments_ = {};
    problem_ = reason;
    last_io_ = target.device->stats();
  }
  events_.report(Severity::kError,
                 fmt::format("the data device is out of service: {}; serving from the log and the "
                             "archive until it is replaced",
                             reason));
}

bool DataMember::attempt(const Handle& target, FunctionRef<void(Device&)> io) {
  if (!target.device) return false;
  try {
    io(*target.device);
    return true;
  } catch (const Error& error) {
    fail(target, error.what());
    return false;
  }
}

DataMember::ReadResult DataMember::read(std::span<const ReadOp> ops) {
  Handle source;
  {
    const MutexLock lock(mutex_);
    source = current_;
    for (const ReadOp& op : ops) {
      const PageRange pages = pages_of(op);
      if (segments_.holds(pages)) continue;
      segments_.request(pages.first);
      segments_.request(pages.first + (pages.count - 1));
      source = {};
    }
  }
  if (!source.device) return ReadResult::kAbsent;
  try {
    source.device->read(ops);
    return ReadResult::kRead;
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    if (error.code() == ENODEV || error.code() == ETIMEDOUT) {
      fail(source, error.what());
    } else {
      probe();  // tells a bad sector from a dead device
    }
  }
  return handle().generation == source.generation ? ReadResult::kUnreadable : ReadResult::kAbsent;
}

std::vector<PageId> DataMember::write(std::span<const PageImage> pages) {
  const MutexLock writing(write_mutex_);
  Handle target;
  std::vector<PageImage> kept;
  std::vector<PageId> deferred;
  {
    const MutexLock lock(mutex_);
    target = current_;
    for (const PageImage& image : pages) {
      switch (segments_.state_of(image.page)) {
        case SegmentMap::State::kRestored:
          kept.push_back(image);
          break;
        case SegmentMap::State::kBeingRestored:
          deferred.push_back(image.page);
          break;
        case SegmentMap::State::kMissing:
          segments_.request(image.page);
          break;
      }
    }
  }
  if (!kept.empty()) {
    attempt(target, [&](Device& device) { device.write(coalesce(kept), Durability::kCached); });
  }
  log_.require_writable();
  return deferred;
}

void DataMember::flush() {
  attempt(handle(), [](Device& device) { device.flush(); });
  log_.require_writable();
}

void DataMember::check_present() {
  attempt(handle(), [](Device& device) { device.check_present(); });
}

void DataMember::probe() {
  const Handle target = handle();
  attempt(target, [&](Device& device) {
    device.check_present();
    const MutexLock changing(change_mutex_);
    if (handle().generation != target.generation) return;
    Superblock wanted = membership_.for_member(Role::kData);
    const SuperblockCopies copies = identify(device, wanted);
    if (!log_.writable()) {
      // It counts as a bad page does, which a read-only volume mends in memory alone.
      if (copies.damaged && superblocks_repaired_ == 0) ++superblocks_repaired_;
    } else if (!copies.intact || copies.newest.members != wanted.members ||
               copies.newest.lineage != wanted.lineage ||
               copies.newest.features != wanted.features) {
      write_superblock(device, wanted);
      if (copies.damaged) ++superblocks_repaired_;
    }
  });
}

void DataMember::replace(std::shared_ptr<Device> device, uint64_t pages,
                         FunctionRef<uint64_t()> high_water) {
  const MutexLock writing(write_mutex_);
  const MutexLock changing(change_mutex_);
  require_size(*device, pages);
  Member member{Role::kData, MemberState::kRestoring, 0, device->path()};
  Superblock described = membership_.current();
  described.member(Role::kData) = member;
  encode_superblock(described);  // refuses a path that is too long

  // The number is used up first, so that a device left over from a crash here is never current.
  record([&](Superblock& volume) {
    require_current(volume, Role::kArchive);
    member.generation = ++volume.last_generation;
  });
  described = membership_.current();
  described.member(Role::kData) = member;
  write_superblock(*device, wal::superblock_for(described, Role::kData));

  const uint64_t limit = std::min(high_water(), pages);
  record([&](Superblock& volume) {
    require_current(volume, Role::kArchive);
    volume.member(Role::kData) = member;
    volume.data_pages = pages;
    volume.restore_pages = limit;
  });
  pages_ = pages;
  {
    const MutexLock lock(mutex_);
    current_ = {std::move(device), member.generation};
    restoring_ = true;
    segments_ = SegmentMap(limit, {}, pace_);
    problem_.clear();
  }
  events_.report(Severity::kInfo, fmt::format("restoring onto {}", member.path));
}

void DataMember::grow(uint64_t bytes) {
  const MutexLock changing(change_mutex_);
  log_.require_writable();
  const std::shared_ptr<Device> device = handle().device;
  if (!device && bytes == 0) fosterfs::fail(EINVAL, "there is no data device, so give a size");
  if (bytes != 0 && bytes < pages_ * kPageSize) {
    fosterfs::fail(
        EINVAL,
        "the volume already has {} bytes; it shrinks only by a replace onto a smaller device",
        pages_ * kPageSize);
  }
  if (bytes > kMaxDeviceBytes)
    fosterfs::fail(EFBIG, "a volume has at most {} bytes", kMaxDeviceBytes);
  if (device) device->grow(round_down(bytes, kPageSize));
  const uint64_t pages = (bytes != 0 ? bytes : device->size()) / kPageSize;
  if (device) require_size(*device, pages);
  record([&](Superblock& volume) { volume.data_pages = pages; });
  pages_ = pages;
}

std::optional<DataMember::Step> DataMember::begin_step() {
  const Lsn records_end = log_.records_end();
  const MutexLock lock(mutex_);
  if (!restoring_) return std::nullopt;
  const bool quiet = std::exchange(records_end_at_step_, records_end) == records_end;
  return Step{current_.generation, segments_.begin_step(quiet)};
}

void DataMember::write_step(const Step& step, std::span<const PageImage> pages) {
  const Handle target = handle();
  if (pages.empty() || target.generation != step.generation) return;
  attempt(target, [&](Device& device) { device.write(coalesce(pages), Durability::kCached); });
}

void DataMember::end_step(const Step& step, bool filled) {
  const Handle target = handle();
  const bool flushed = filled && target.generation == step.generation &&
                       attempt(target, [](Device& device) { device.flush(); });
  {
    const MutexLock lock(mutex_);
    if (current_.generation != step.generation) return;
    segments_.end_step(flushed);
    if (!flushed || !segments_.complete()) return;
  }
  finish_restore(target);
}

void DataMember::finish_restore(const Handle& target) {
  {
    const MutexLock changing(change_mutex_);
    if (handle().generation != target.generation) return;
    record([](Superblock& volume) {
      volume.member(Role::kData).state = MemberState::kCurrent;
      volume.restore_pages = 0;
    });
    const MutexLock lock(mutex_);
    restoring_ = false;
  }
  events_.report(Severity::kInfo, fmt::format("{} is fully restored", target.device->path()));
  probe();
}

DataStatus DataMember::status() const {
  const MutexLock lock(mutex_);
  DataStatus status{MemberState::kFailed,  problem_, last_io_, segments_.progress(),
                    superblocks_repaired_, stranded_};
  if (current_.device) {
    status.state = restoring_ ? MemberState::kRestoring : MemberState::kCurrent;
    status.io = current_.device->stats();
  }
  return status;
}

void DataMember::describe_restore(wal::Checkpoint& checkpoint) const {
  const MutexLock lock(mutex_);
  if (!restoring_) return;
  checkpoint.restore_generation = current_.generation;
  checkpoint.restored = segments_.restored();
}

}  // namespace fosterfs
