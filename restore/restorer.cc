#include "restore/restorer.h"

#include <utility>

#include "restore/pace.h"
#include "src/page/node.h"

namespace fosterfs::restore {

// Collects the pages of one step and writes them in large pieces.
class Restorer::Output final : public PageSink {
 public:
  // What became of pages that were to come from the former device.
  struct Copies {
    std::vector<PageId> made;
    std::vector<PageId> failed;
    bool unreadable = false;  // that device is there, and has failed some of the reads
  };

  Output(Restorer& restorer, const RestoreTarget::Step& step) : restorer_(restorer), step_(step) {}

  MutableBytes next_page() override { return room_for(1); }

  void add(const PageVersion& version) override {
    const MutableBytes bytes = buffer_.page(pages_.size());
    if (version.kind == PageKind::kTree) MutableNode(bytes).seal(restorer_.seed_);
    pages_.push_back({version.page, bytes});
    newest_ = std::max(newest_, version.lsn);
  }

  Copies copy_from_former(std::span<const PageId> pages) {
    Copies copies;
    while (!pages.empty()) {
      const size_t limit = std::min<size_t>(pages.size(), kSegmentPages);
      size_t count = 1;
      while (count < limit && pages[count] == pages.front() + count) ++count;
      const ReadResult of_all = copy_run({pages.front(), count});
      for (const PageId page : pages.first(count)) {
        // A bad sector must not cost its neighbours.
        const ReadResult result = of_all == ReadResult::kUnreadable ? copy_run({page, 1}) : of_all;
        (result == ReadResult::kRead ? copies.made : copies.failed).push_back(page);
        copies.unreadable |= result == ReadResult::kUnreadable;
      }
      pages = pages.subspan(count);
    }
    return copies;
  }

  void write() {
    restorer_.log_.flush_through(newest_);  // rule D2
    restorer_.data_.write_step(step_, pages_);
    pages_.clear();
  }

 private:
  MutableBytes room_for(size_t pages) {
    if ((pages_.size() + pages) * kPageSize > buffer_.size()) write();
    return buffer_.bytes().subspan(pages_.size() * kPageSize, pages * kPageSize);
  }

  // Rule D2 was kept when these pages were written to the former device.
  ReadResult copy_run(PageRange run) {
    const ReadOp op{run.first.value() * kPageSize, room_for(run.count)};
    const ReadResult result = restorer_.data_.read_former({&op, 1});
    for (uint64_t i = 0; result == ReadResult::kRead && i < run.count; ++i) {
      pages_.push_back({run.first + i, op.into.subspan(i * kPageSize, kPageSize)});
    }
    return result;
  }

  Restorer& restorer_;
  const RestoreTarget::Step& step_;
  const AlignedBuffer buffer_{4 * kMiB};
  std::vector<PageImage> pages_;
  Lsn newest_;
};

Restorer::Restorer(const Superblock& volume, RestoreTarget& data, wal::Log& log,
                   const wal::PageTable& table, const ArchiveCopy& archive,
                   AllocationMap& allocation, const Clock& clock, EventSink& events)
    : seed_(volume.volume.seed()),
      data_(data),
      log_(log),
      archive_(archive),
      rebuilder_(log, archive),
      builder_(rebuilder_, table, archive),
      allocation_(allocation),
      events_(events),
      failed_steps_(clock) {}

bool Restorer::step() {
  const auto step = data_.begin_step();
  if (!step) return false;
  if (std::exchange(generation_, step->generation) != step->generation) {
    failed_steps_.note_success();
    counted_ = {};
  }
  try {
    count(*step, fill(*step));  // before the restore can be seen to be over
    data_.end_step(*step, true);
  } catch (const Error& error) {
    failed_steps_.note_failure(error.kind());
    data_.end_step(*step, false);
    throw;
  } catch (const std::bad_alloc&) {
    data_.end_step(*step, false);
    throw;
  }
  failed_steps_.note_success();
  return true;
}

// A version that is logged after the step began stays dirty until the step ends.
Restorer::Doubts Restorer::fill(const RestoreTarget::Step& step) {
  Output output(*this, step);
  Doubts doubts;
  for (const PageRange& range : step.ranges) {
    make_up_for(builder_.build(range, wanted_in(range), output), output, doubts);
  }
  output.write();
  // A page is skipped because it is free, so that must outlast a crash as well.
  log_.flush_all();
  return doubts;
}

std::vector<bool> Restorer::wanted_in(PageRange range) {
  try {
    return pages_in_use(allocation_, range);
  } catch (const Error& error) {
    if (error.is_shortage() || !failed_steps_.is_lasting()) throw;
    std::vector<bool> all(range.count, true);
    return all;
  }
}

// A page that no member gives is left out. Whoever reads it later finds that out, as nothing else
// on the device can pass for it.
void Restorer::make_up_for(const Shortfall& shortfall, Output& output, Doubts& doubts) {
  const auto note = [](std::vector<PageId>& list, const std::vector<PageId>& pages) {
    list.insert(list.end(), pages.begin(), pages.end());
  };
  const auto copy = [&](const std::vector<PageId>& pages) {
    Output::Copies copies = output.copy_from_former(pages);
    if (copies.unreadable && !failed_steps_.is_lasting()) {
      fail(ErrorKind::kPassing, EIO,
           "the archive does not give page {}, and the former data device fails to read it",
           copies.failed.front());
    }
    return copies;
  };

  if (!shortfall.unanswered.empty()) {
    const Error& failure = *shortfall.failure;
    if (!data_.has_current_former()) throw Error(failure);
    const Output::Copies copies = copy(shortfall.unanswered);
    // The former device may have fallen behind meanwhile, and the archive may answer next time.
    const bool may_answer = failure.kind() != ErrorKind::kMemberDead;
    if (!data_.has_current_former() || (!copies.failed.empty() && may_answer)) throw Error(failure);
    note(doubts.lost, copies.failed);
  }
  if (!shortfall.damaged.empty()) {
    const Output::Copies copies = copy(shortfall.damaged);
    note(doubts.lost, copies.failed);
    if (!data_.has_current_former()) note(doubts.unverified, copies.made);
  }
  // These most likely have no content, so they are not counted, and a failed device is spared them
  // unless the archive is known to lack something.
  if (!shortfall.unrecorded.empty()) {
    const ArchiveCopy::Pointer archive = archive_.get();
    if (data_.has_current_former() || !archive || archive->has_damage()) copy(shortfall.unrecorded);
  }
}

void Restorer::count(const RestoreTarget::Step& step, const Doubts& doubts) {
  const auto count_new = [this](const std::vector<PageId>& pages) {
    const uint64_t before = counted_.page_count();
    for (const PageId page : pages) {
      if (!counted_.contains(page)) counted_.insert({page, 1});
    }
    return counted_.page_count() - before;
  };
  if (const uint64_t lost = count_new(doubts.lost)) {
    pages_lost_ += lost;
    events_.report(Severity::kError,
                   fmt::format("the restore could not rebuild {} pages near page {}", lost,
                               step.ranges.front().first));
  }
  if (const uint64_t unverified = count_new(doubts.unverified)) {
    pages_unverified_ += unverified;
    events_.report(
        Severity::kWarning,
        fmt::format("the restore copied {} pages near page {} unverified from the failed "
                    "data device, as the archive is damaged; a scrub checks them",
                    unverified, doubts.unverified.front()));
  }
}

}  // namespace fosterfs::restore
