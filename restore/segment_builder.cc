#include "restore/segment_builder.h"

namespace fosterfs::restore {
namespace {

void build_page(PageId page, FunctionRef<PageVersion(MutableBytes)> build, PageSink& sink,
                Shortfall& shortfall) {
  const MutableBytes into = sink.next_page();
  PageVersion version;
  try {
    version = build(into);
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    (error.is_damage() ? shortfall.damaged : shortfall.unanswered).push_back(page);
    if (!error.is_damage()) shortfall.failure = error;
    return;
  }
  sink.add(version);
}

}  // namespace

std::vector<bool> pages_in_use(AllocationMap& allocation, PageRange range) {
  try {
    return allocation.allocated(range);
  } catch (const Error& error) {
    if (!error.is_damage() && error.kind() != ErrorKind::kMemberDead) throw;
    std::vector<bool> all(range.count, true);
    return all;
  }
}

// Every version that write-back has dropped was logged before the call, so it is either in the
// table's snapshot or, by then, in the archive.
Shortfall SegmentBuilder::build(PageRange range, std::vector<bool> wanted, PageSink& sink) const {
  const PageId first_page(kSuperblockArea / kPageSize);
  for (PageId page = range.first; page < std::min(range.end(), first_page); page = page + 1) {
    wanted[page - range.first] = false;
  }
  std::vector<wal::PageState> unarchived = table_.in_range(range);
  const Lsn archive_end = archive_.end();
  std::erase_if(unarchived, [&](const wal::PageState& state) { return state.last < archive_end; });
  for (const wal::PageState& state : unarchived) wanted[state.page - range.first] = false;

  Shortfall shortfall;
  if (std::ranges::find(wanted, true) != wanted.end()) {
    build_archived(range, wanted, sink, shortfall);
  }
  std::vector<PageId>& rest = shortfall.failure ? shortfall.unanswered : shortfall.unrecorded;
  for (uint64_t i = 0; i < range.count; ++i) {
    if (wanted[i]) rest.push_back(range.first + i);
  }
  for (const wal::PageState& state : unarchived) {
    build_page(
        state.page,
        [&](MutableBytes into) { return rebuilder_.rebuild(state.page, state.last, into); }, sink,
        shortfall);
  }
  return shortfall;
}

// Clears the flags of the pages that it has dealt with.
void SegmentBuilder::build_archived(PageRange range, std::vector<bool>& wanted, PageSink& sink,
                                    Shortfall& shortfall) const {
  bool in_sink = false;
  try {
    const ArchiveCopy::Pointer archive = archive_.require();
    if (!archive_.is_whole()) fail(ErrorKind::kMemberDead, EIO, "the archive is not yet filled");
    archive->scan(
        range, [&](PageId page) -> bool { return wanted[page - range.first]; },
        [&](PageId page, std::span<const Record> chain) {
          wanted[page - range.first] = false;
          in_sink = true;
          build_page(
              page, [&](MutableBytes into) { return replay_chain(chain, into); }, sink, shortfall);
          in_sink = false;
        });
  } catch (const Error& error) {
    if (in_sink || error.is_shortage()) throw;
    shortfall.failure = error;
  }
}

}  // namespace fosterfs::restore
