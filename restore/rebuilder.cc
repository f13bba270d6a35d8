#include "restore/rebuilder.h"

namespace fosterfs::restore {
namespace {

// A pass walks the indexes from its first page to its last, so a wider gap starts another.
constexpr uint64_t kMaxGapPages = 1024;
// Fewer pages are better served by lookups, whose blocks are cached.
constexpr size_t kMinPagesPerPass = 4;

PageId page_of(const PageRead* read) { return read->expected.page; }

// `chain` ends in the newest archived version, which may be newer than the one that is expected.
bool replay_exactly(std::span<const Record> chain, const PageRead& read) {
  const auto last = std::ranges::find(chain, read.expected.lsn, &Record::lsn);
  if (last == chain.end()) return false;
  try {
    const PageVersion built = replay_chain({chain.begin(), last + 1}, read.into);
    return built.kind == PageKind::kData && built.checksum == read.expected.checksum;
  } catch (const Error&) {
    return false;  // rebuild() says what is wrong
  }
}

PageChain chain_to(const archive::Archive& archive, PageId page, Lsn lsn) {
  PageChain chain = archive.chain(page, lsn);
  if (chain.empty()) fail(kDamaged, "neither the log nor the archive holds it");
  if (lsn != Lsn::max() && chain.back().view().lsn != lsn) {
    fail(kDamaged, "neither the log nor the archive holds its record at LSN {}", lsn);
  }
  return chain;
}

// `reads` are in the order of their pages.
void build_in_one_pass(const archive::Archive& archive, std::span<PageRead* const> reads) {
  const PageId first = page_of(reads.front());
  archive.scan(
      {first, page_of(reads.back()) - first + 1},
      [&](PageId page) { return std::ranges::binary_search(reads, page, {}, page_of); },
      [&](PageId page, std::span<const Record> chain) {
        for (PageRead* read : std::ranges::equal_range(reads, page, {}, page_of)) {
          read->done = replay_exactly(chain, *read);
        }
      });
}

}  // namespace

PageVersion Rebuilder::rebuild(PageId page, Lsn lsn, MutableBytes into) const {
  const PageChain chain = gather(page, lsn);
  std::vector<Record> records;
  records.reserve(chain.size());
  for (const OwnedRecord& record : chain) records.push_back(record.view());
  return replay_chain(records, into);
}

size_t Rebuilder::rebuild_neighbours(std::span<PageRead> reads) const {
  const ArchiveCopy::Pointer archive = archive_.get();
  if (!archive) return 0;
  const Lsn end = archive->end();
  std::vector<PageRead*> archived;
  for (PageRead& read : reads) {
    if (!read.done && read.expected.kind == PageKind::kData && read.expected.lsn < end) {
      archived.push_back(&read);
    }
  }
  std::ranges::sort(archived, {}, page_of);
  try {
    for (std::span<PageRead* const> rest = archived; !rest.empty();) {
      size_t count = 1;
      while (count < rest.size() && page_of(rest[count]) - page_of(rest[count - 1]) <= kMaxGapPages)
        ++count;
      if (count >= kMinPagesPerPass) build_in_one_pass(*archive, rest.first(count));
      rest = rest.subspan(count);
    }
  } catch (const Error& error) {
    if (error.is_shortage()) throw;  // after any other, the log may still hold the rest
  }
  return static_cast<size_t>(std::ranges::count(archived, true, &PageRead::done));
}

// Walks the chain backwards through the log, until it meets an image or enters the archive.
PageChain Rebuilder::gather(PageId page, Lsn lsn) const {
  PageChain chain;
  PageChain newest_first;
  while (lsn) {
    if (newest_first.size() > kMaxChainLength) fail(kDamaged, "its chain has no end");
    const bool archived = lsn == Lsn::max() || lsn < archive_.end();
    std::optional<OwnedRecord> record = archived ? std::nullopt : from_log(page, lsn);
    if (!record) {
      // The ring is overwritten only where it is archived, which may have happened just now.
      try {
        chain = from_archive(page, lsn);
        break;
      } catch (const Error&) {
        if (archived) record = from_log(page, lsn);
        if (!record) throw;
      }
    }
    lsn = record->view().previous;
    newest_first.push_back(std::move(*record));
  }
  std::move(newest_first.rbegin(), newest_first.rend(), std::back_inserter(chain));
  return chain;
}

PageChain Rebuilder::from_archive(PageId page, Lsn lsn) const {
  // First, as the present archive may become whole just after it has failed to give the page.
  const ArchiveCopy::Pointer former = archive_.former();
  try {
    return chain_to(*archive_.require(), page, lsn);
  } catch (const Error& error) {
    if (!former || error.is_shortage()) throw;
    try {
      return chain_to(*former, page, lsn);
    } catch (const Error& of_former) {
      // No other error of the former archive counts, or it could hold up the filling for ever.
      if (of_former.is_shortage()) throw;
    }
    throw;
  }
}

std::optional<OwnedRecord> Rebuilder::from_log(PageId page, Lsn lsn) const {
  std::optional<OwnedRecord> record = log_.read(lsn);
  if (!record || record->view().page != page || record->view().is_tombstone()) return std::nullopt;
  return record;
}

}  // namespace fosterfs::restore
