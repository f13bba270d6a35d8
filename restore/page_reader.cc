#include "restore/page_reader.h"

#include "src/base/checksum.h"
#include "src/base/error.h"
#include "src/page/node.h"

namespace fosterfs::restore {

using ReadResult = DataCopy::ReadResult;

constexpr int kLastCopyRetries = 3;

PageReader::PageReader(const Superblock& volume, DataCopy& data, const Rebuilder& rebuilder,
                       const wal::PageTable& table, EventSink& events)
    : seed_(volume.volume.seed()),
      data_(data),
      rebuilder_(rebuilder),
      table_(table),
      events_(events) {}

bool PageReader::on_device(PageId page) const {
  return page.value() >= kSuperblockArea / kPageSize && page.value() < data_.pages();
}

bool PageReader::read_raw(std::span<const PageId> pages, std::span<const MutableBytes> into) {
  std::vector<ReadOp> ops;
  for (size_t i = 0; i < pages.size(); ++i) {
    if (!on_device(pages[i])) return false;
    if (i > 0 && pages[i] == pages[i - 1] + 1 && into[i].data() == into[i - 1].data() + kPageSize) {
      ops.back().into = {ops.back().into.data(), ops.back().into.size() + kPageSize};
    } else {
      ops.push_back({pages[i].value() * kPageSize, into[i]});
    }
  }
  return data_.read(ops) == ReadResult::kRead;
}

ReadResult PageReader::read_device(PageId page, MutableBytes into) {
  const ReadOp op{page.value() * kPageSize, into};
  return data_.read({&op, 1});
}

std::optional<Lsn> PageReader::verify(const PageVersion& expected, ByteView bytes) const {
  if (expected.kind == PageKind::kData) {
    return checksum(bytes) == expected.checksum ? std::optional(expected.lsn) : std::nullopt;
  }
  const Node node(bytes);
  if (!node.is_sound_copy_of(expected.page, seed_)) return std::nullopt;
  // By rule D5, a parent's bound is exact once the page table has let go of the child. So a node
  // from a future that the log has lost is refused too.
  const auto state = table_.find(expected.page);
  const Lsn newest = state ? std::max(state->last, expected.lsn) : expected.lsn;
  return node.lsn() == newest ? std::optional(newest) : std::nullopt;
}

PageReader::Result PageReader::read(const PageVersion& expected, MutableBytes into) {
  const PageId page = expected.page;
  if (!on_device(page))
    fail_damaged("a pointer names page {}, which lies outside the volume", page);
  const auto state = table_.find(page);
  // The sweep's data page has no checksum at hand, and may be freed at any moment.
  const bool pending = (state && state->stage == wal::Stage::kPending) ||
                       (expected.kind == PageKind::kData && expected.checksum == 0);
  const auto from_device = [&](ReadResult result) {
    return result == ReadResult::kRead ? verify(expected, into) : std::nullopt;
  };

  // Redo comes from the log alone, so a page that the crash tore does not matter.
  ReadResult result = pending ? ReadResult::kAbsent : read_device(page, into);
  if (const auto lsn = from_device(result)) return {*lsn, false};
  if (result == ReadResult::kRead) data_.check_present();
  const bool bad = result != ReadResult::kAbsent && data_.has_device();

  try {
    const Lsn lsn = rebuild(expected, state, into);
    if (bad) {
      report(repaired_, Severity::kWarning, fmt::format("page {} was bad, and is rebuilt", page));
    } else if (!pending) {
      ++rebuilt_;
    }
    return {lsn, bad || pending};
  } catch (const Error& error) {
    if (pending) {
      if (const auto lsn = from_device(read_device(page, into))) return {*lsn, true};
    }
    // The device has the last copy, and its error may pass.
    for (int retry = 0; retry < kLastCopyRetries && result == ReadResult::kUnreadable; ++retry) {
      result = read_device(page, into);
      if (const auto lsn = from_device(result)) return {*lsn, true};
    }
    const std::string message = fmt::format("page {} cannot be rebuilt: {}", page, error.what());
    report(lost_, Severity::kError, message);
    throw Error(error.is_damage() ? ErrorKind::kDamage : ErrorKind::kPassing, EIO, message);
  }
}

bool PageReader::needs_rewrite(const PageVersion& cached, MutableBytes scratch) {
  const auto state = table_.find(cached.page);
  if (state && state->stage <= wal::Stage::kDirty) return false;
  const ReadResult result = read_device(cached.page, scratch);
  if (result == ReadResult::kAbsent) return false;
  if (result == ReadResult::kRead && verify(cached, scratch)) return false;
  data_.check_present();
  if (!data_.has_device()) return false;
  report(repaired_, Severity::kWarning,
         fmt::format("page {} was bad, and is written again", cached.page));
  return true;
}

Lsn PageReader::rebuild(const PageVersion& expected, const std::optional<wal::PageState>& state,
                        MutableBytes into) {
  const bool data = expected.kind == PageKind::kData;
  // A tree page is rebuilt to the end of the log, never just to its parent's bound.
  const Lsn newest = state ? state->last : Lsn::max();
  const PageVersion built = rebuilder_.rebuild(expected.page, data ? expected.lsn : newest, into);
  // Redo by the sweep has no parent at hand, so it has only the record's own checksum.
  const bool wrong_bytes = data && expected.checksum != 0 && built.checksum != expected.checksum;
  if (built.kind != expected.kind || built.lsn < expected.lsn || wrong_bytes) {
    fail(kDamaged, "its version at LSN {} is not the one that its parent expects", built.lsn);
  }
  return built.lsn;
}

// A failing disk can have millions of bad pages, so the messages thin out.
void PageReader::report(std::atomic<uint64_t>& counter, Severity severity,
                        const std::string& message) {
  const uint64_t count = ++counter;
  if (std::has_single_bit(count)) {
    events_.report(severity, count == 1 ? message : fmt::format("{} ({} so far)", message, count));
  }
}

}  // namespace fosterfs::restore
