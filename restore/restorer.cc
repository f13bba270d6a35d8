#include "restore/restorer.h"

#include "src/page/node.h"

namespace fosterfs::restore {

// Collects the pages of one step and writes them in large pieces.
class Restorer::Output {
 public:
  Output(Restorer& restorer, const RestoreTarget::Step& step) : restorer_(restorer), step_(step) {}

  // A page that cannot be built is left out. Whoever reads it later finds that out, as nothing else
  // on the device can pass for it.
  void add(FunctionRef<PageVersion(MutableBytes)> build) {
    const MutableBytes bytes = buffer_.page(pages_.size());
    try {
      const PageVersion version = build(bytes);
      if (version.kind == PageKind::kTree) MutableNode(bytes).seal(restorer_.seed_);
      pages_.push_back({version.page, bytes});
      newest_ = std::max(newest_, version.lsn);
    } catch (const Error& error) {
      if (error.code() != kDamaged) throw;  // it may pass, so the step is tried again
      ++left_out_;
    }
    if (pages_.size() * kPageSize == buffer_.size()) write();
  }

  void write() {
    restorer_.log_.flush_through(newest_);  // rule D2
    restorer_.data_.write_step(step_, pages_);
    pages_.clear();
  }

  size_t left_out() const { return left_out_; }

 private:
  Restorer& restorer_;
  const RestoreTarget::Step& step_;
  const AlignedBuffer buffer_{4 * kMiB};
  std::vector<PageImage> pages_;
  Lsn newest_;
  size_t left_out_ = 0;
};

Restorer::Restorer(const Superblock& volume, RestoreTarget& data, wal::Log& log,
                   const wal::PageTable& table, const ArchiveCopy& archive,
                   AllocationMap& allocation, EventSink& events)
    : seed_(volume.volume.seed()),
      data_(data),
      log_(log),
      table_(table),
      archive_(archive),
      rebuilder_(log, archive),
      allocation_(allocation),
      events_(events) {}

bool Restorer::step() {
  const auto step = data_.begin_step();
  if (!step) return false;
  Output output(*this, *step);
  try {
    for (const PageRange& range : step->ranges) restore_range(range, output);
    output.write();
    // A page is skipped because it is free, so that must outlast a crash as well.
    log_.flush_all();
  } catch (const Error&) {
    data_.end_step(*step, false);
    throw;
  }
  pages_lost_ += output.left_out();  // before the restore can be seen to be over
  data_.end_step(*step, true);
  if (output.left_out() > 0) {
    events_.report(Severity::kError,
                   fmt::format("the restore could not rebuild {} pages near page {}",
                               output.left_out(), step->ranges.front().first));
  }
  return true;
}

std::vector<bool> Restorer::allocated_or_unknown(PageRange range) {
  try {
    return allocation_.allocated(range);
  } catch (const Error&) {
    std::vector<bool> all(range.count, true);
    return all;
  }
}

// Every version that write-back has dropped was logged before the step began, so it is either in
// the table's snapshot or, by then, in the archive. Later versions stay dirty until the step ends.
void Restorer::restore_range(PageRange range, Output& output) {
  std::vector<bool> wanted = allocated_or_unknown(range);
  std::vector<wal::PageState> unarchived = table_.in_range(range);
  const Lsn archive_end = archive_.end();
  std::erase_if(unarchived, [&](const wal::PageState& state) { return state.last < archive_end; });
  for (const wal::PageState& state : unarchived) wanted[state.page - range.first] = false;

  if (std::ranges::find(wanted, true) != wanted.end()) {
    archive_.require()->scan(
        range, [&](PageId page) -> bool { return wanted[page - range.first]; },
        [&](PageId, std::span<const Record> chain) {
          output.add([&](MutableBytes into) { return replay_chain(chain, into); });
        });
  }
  for (const wal::PageState& state : unarchived) {
    output.add([&](MutableBytes into) { return rebuilder_.rebuild(state.page, state.last, into); });
  }
}

}  // namespace fosterfs::restore
