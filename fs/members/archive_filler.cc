#include "fs/members/archive_filler.h"

#include <fmt/chrono.h>

#include "archive/mend/base_builder.h"
#include "fs/engine/verifier.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

constexpr Duration kLookInterval = std::chrono::seconds(30);

std::string utc(WallTime time) {
  const std::time_t seconds = floor<std::chrono::seconds>(time.time_since_epoch()).count();
  return fmt::format("{:%F %T} UTC", fmt::gmtime(seconds));
}

void report_loss(const archive::HistoryLoss& loss, EventSink& events) {
  if (loss.is_any) {
    const std::string marks =
        loss.marks == 0 ? "" : fmt::format(", which may affect {} of the marks", loss.marks);
    events.report(
        Severity::kWarning,
        fmt::format("the archive has lost some of its history from {} to {}{}; at= and backups "
                    "give EIO for any version that is lost, and serve all others",
                    loss.from ? utc(*loss.from) : "its beginning", utc(loss.to), marks));
  }
  if (loss.for_space) {
    events.report(Severity::kWarning,
                  "the archive gives up its older history but for the marks, as its disk has no "
                  "room for a mend that keeps it");
  }
}

}  // namespace

struct ArchiveFiller::Work {
  bool step_archive() { return mender ? mender->step() : builder->step(); }
  archive::ImageTaker& taker() {
    return mender ? static_cast<archive::ImageTaker&>(*mender) : *builder;
  }

  ArchiveMember::Pointer archive;
  // Just one of these two.
  std::optional<archive::BaseBuilder> builder;
  std::optional<archive::Mender> mender;
  std::optional<PageWalk> walk;
  uint64_t walked_bytes = 0;
  std::optional<PageWalk::Lost> lost;  // set once the archive has all that the walk gave
};

ArchiveFiller::ArchiveFiller(const PageContext& context, restore::PageReader& reader,
                             TreeStore& store, LogKeeper& keeper, wal::Membership& membership,
                             DataMember& data, ArchiveMember& archive, const Runtime& runtime,
                             RefFinder find_refs)
    : rebuilder_(context.log, archive),
      volume_{context, reader, rebuilder_, store, find_refs},
      keeper_(keeper),
      membership_(membership),
      data_(data),
      archive_(archive),
      clock_(runtime.clock),
      events_(runtime.events),
      backoff_(runtime.clock) {}

ArchiveFiller::~ArchiveFiller() = default;

bool ArchiveFiller::step() {
  const MutexLock lock(mutex_);
  const uint64_t generation = membership_.current().member(Role::kArchive).generation;
  if (std::exchange(generation_, generation) != generation) forget_attempts();
  if (work_ && work_->archive != archive_.get()) work_.reset();
  try {
    if (!is_wanted()) {
      work_.reset();
      return false;
    }
    if (!backoff_.is_due()) return false;
    if (!work_) {
      work_ = archive_.state() == MemberState::kRestoring ? begin_fill() : begin_mend();
      return true;
    }
    const Outcome outcome = advance(*work_);
    if (outcome != Outcome::kDone) note_progress(*work_);
    if (outcome == Outcome::kDone) work_.reset();
    // The archive is not to blame for a page that the volume cannot give.
    if (outcome == Outcome::kMustWait) backoff_.note_failure(ErrorKind::kShortage);
    return outcome != Outcome::kMustWait;
  } catch (const Error& error) {
    note_failure(error);
    throw;
  }
}

bool ArchiveFiller::is_wanted() {
  if (!is_able() || !volume_.context.log.writable()) return false;
  if (work_) return true;
  if (archive_.state() == MemberState::kRestoring) return data_.is_whole();
  const auto archive = archive_.get();
  if (!archive) return false;
  // After a mount, nothing is known of the pages that the archive lacks.
  if (archive_.lacks_pages() &&
      (lost_.count == 0 || has_lost_page_returned() || are_lost_pages_needless(*archive))) {
    next_mend_.check_every_page = true;
  }
  return next_mend_.check_every_page || archive->has_damage();
}

// A node may be among what a mend salvages, and a device may read a sector again.
bool ArchiveFiller::has_lost_page_returned() {
  if (lost_.count == 0 || clock_.monotonic() < next_look_) return false;
  next_look_ = clock_.monotonic() + kLookInterval;
  // Each failed read of a node counts as a lost page, so nodes get just one look.
  for (const auto& [tree, key] : std::exchange(lost_.nodes, {})) {
    if (!Verifier(volume_.context, volume_.reader, volume_.store).verify_leaf(tree, key).lost) {
      return true;
    }
  }
  const AlignedBuffer buffer(kPageSize);
  const MutableBytes bytes = buffer.bytes();
  return std::ranges::any_of(lost_.data_pages, [&](const PageVersion& version) {
    return volume_.reader.read_raw({&version.page, 1}, {&bytes, 1}) &&
           volume_.reader.verify(version, bytes);
  });
}

// Their files may have been deleted or written again.
bool ArchiveFiller::are_lost_pages_needless(const archive::Archive& archive) {
  const auto is_needless = [&](const PageVersion& lost) {
    try {
      if (!volume_.store.space().allocated({lost.page, 1}).front()) return true;
      const PageChain chain = archive.chain(lost.page, Lsn::max());
      return !chain.empty() && chain.front().view().is_image() &&
             chain.front().view().lsn > lost.lsn;
    } catch (const Error&) {
      return false;
    }
  };
  return !lost_.data_pages.empty() && std::ranges::all_of(lost_.data_pages, is_needless);
}

// The archive takes the log from a boundary on, and the walk gives it the pages as of then.
std::unique_ptr<ArchiveFiller::Work> ArchiveFiller::begin_fill() {
  auto work = std::make_unique<Work>();
  work->archive = archive_.begin_afresh();
  if (!work->archive) return nullptr;
  const Superblock volume = membership_.for_member(Role::kArchive);
  keeper_.between_checkpoints([&] {
    const Lsn start = volume_.context.log.close_block().lsn;
    volume_.context.log.flush_all();
    work->builder.emplace(*work->archive, start, volume);
    archive_.attach(work->archive);
  });
  return work;
}

std::unique_ptr<ArchiveFiller::Work> ArchiveFiller::begin_mend() {
  auto work = std::make_unique<Work>();
  work->archive = archive_.require();
  Superblock volume = membership_.for_member(Role::kArchive);
  // A volume that uses all of its size may once have been larger.
  const uint64_t high_water = volume_.store.space().high_water();
  const bool may_have_shrunk = high_water >= volume.data_pages;
  volume.data_pages = std::max(volume.data_pages, work->archive->volume().data_pages);
  next_mend_.page_limit = PageId(may_have_shrunk ? volume.data_pages : high_water);
  work->mender.emplace(*work->archive, volume, next_mend_);
  if (!std::exchange(is_announced_, true)) {
    events_.report(Severity::kWarning, "mending the archive from the data device");
  }
  return work;
}

ArchiveFiller::Outcome ArchiveFiller::advance(Work& work) {
  if (work.step_archive()) return Outcome::kAdvanced;
  if (work.lost) {
    complete(work);
    return Outcome::kDone;
  }
  if (!work.walk) {
    work.walk.emplace(volume_, work.taker());
    next_mend_.verify_first = false;
  }
  if (work.walk->is_done()) {
    end_walk(work);
    return Outcome::kAdvanced;
  }
  const bool advanced = work.walk->step();
  work.walked_bytes = work.walk->offered_bytes();
  // What seemed lost may have been missed because the last device failed.
  volume_.context.log.require_writable();
  return advanced ? Outcome::kAdvanced : Outcome::kMustWait;
}

void ArchiveFiller::note_progress(const Work& work) {
  const SpaceUsage usage = volume_.store.usage();
  const uint64_t to_walk = (usage.total_pages - usage.free_pages) * kPageSize;
  const uint64_t done = work.walked_bytes + (work.mender ? work.mender->done_bytes() : 0);
  total_bytes_ = std::max(done, to_walk + (work.mender ? work.mender->total_bytes() : 0));
  done_bytes_ = done;
}

void ArchiveFiller::end_walk(Work& work) {
  const auto allocated = [&](PageRange range) {
    try {
      std::vector<bool> flags = volume_.store.space().allocated(range);
      // What such a page held before it was last freed is no loss.
      for (uint64_t i = 0; i < range.count; ++i) {
        if (work.walk->unwritten().contains(range.first + i)) flags[i] = false;
      }
      return flags;
    } catch (const Error& error) {
      if (!error.is_damage()) throw;
      return std::vector<bool>(range.count, true);
    }
  };
  if (work.mender && work.mender->note_free(allocated)) return;
  keeper_.archive_all();
  if (work.archive != archive_.get()) return;  // then the log went elsewhere
  // Before the new base makes the archive look sound.
  if (work.walk->lost().count > 0) archive_.set_lacks_pages(true);
  archive::HistoryLoss loss;
  if (work.mender) {
    loss = work.mender->finish(clock_.now());
  } else {
    work.builder->finish(clock_.now());
  }
  work.lost = work.walk->lost();
  work.walk.reset();
  if (std::exchange(told_loss_, loss) != loss) report_loss(loss, events_);
}

void ArchiveFiller::complete(Work& work) {
  if (work.lost->count == 0) archive_.set_lacks_pages(false);
  if (work.builder) archive_.seeded(work.archive);
  done_bytes_ = total_bytes_.load();
  forget_attempts();
  lost_ = *work.lost;
  next_look_ = {};
  if (lost_.count == 0) data_.forget_former();
  data_.probe();
  if (lost_.count == 0) return events_.report(Severity::kInfo, "the archive is complete");
  events_.report(
      Severity::kError,
      fmt::format("the archive is complete but for {} pages that no member holds", lost_.count));
}

void ArchiveFiller::forget_attempts() {
  backoff_.note_success();
  next_mend_ = {};
  is_announced_ = false;
  told_loss_ = {};
  set_lack_of_space({});
}

std::string ArchiveFiller::lack_of_space() const {
  const MutexLock lock(lack_mutex_);
  return lack_of_space_;
}

void ArchiveFiller::set_lack_of_space(std::string what) {
  const MutexLock lock(lack_mutex_);
  lack_of_space_ = std::move(what);
}

void ArchiveFiller::note_failure(const Error& error) {
  backoff_.note_failure(error.kind());
  if (error.is_damage()) next_mend_.verify_first = true;
  if (work_ && work_->lost) next_mend_.may_give_up_history = is_lack_of_space(error);
  // A mend goes on where it was, unless its files may be what is wrong or what takes the room.
  const bool may_pass =
      error.is_shortage() ? !is_lack_of_space(error) : error.kind() == ErrorKind::kPassing;
  if (!may_pass || !work_ || !work_->mender) work_.reset();
  if (backoff_.is_lasting() && archive_.state() == MemberState::kRestoring) {
    archive_.give_up(error.what());
  }
  set_lack_of_space(is_lack_of_space(error) ? error.what() : "");
}

}  // namespace fosterfs
