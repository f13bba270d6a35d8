#include "restore/page_reader.h"

#include "src/base/checksum.h"
#include "src/base/error.h"
#include "src/io/retry.h"
#include "src/page/node.h"

namespace fosterfs::restore {
namespace {

// Pages that are neighbours both on the device and in memory share an operation.
void add_page(std::vector<ReadOp>& ops, PageId page, MutableBytes into) {
  const uint64_t offset = page.value() * kPageSize;
  if (!ops.empty()) {
    ReadOp& last = ops.back();
    const size_t size = last.into.size();
    if (last.offset + size == offset && last.into.data() + size == into.data()) {
      last.into = {last.into.data(), size + kPageSize};
      return;
    }
  }
  ops.push_back({offset, into});
}

// Redo's sweep has no parent at hand for a data page, so no device's copy can be checked.
bool is_verifiable(const PageVersion& expected) {
  return expected.kind != PageKind::kData || expected.checksum != 0;
}

// Repeats a read that the device fails, until that counts as lasting.
ReadResult insist(const Clock& clock, FunctionRef<ReadResult()> read) {
  try {
    return with_retries(clock, [&] {
      const ReadResult result = read();
      if (result == ReadResult::kUnreadable) fail(ErrorKind::kPassing, EIO, "a read has failed");
      return result;
    });
  } catch (const Error& error) {
    if (error.kind() != ErrorKind::kPassing) throw;
    return ReadResult::kUnreadable;
  }
}

}  // namespace

PageReader::PageReader(const Superblock& volume, DataCopy& data, const Rebuilder& rebuilder,
                       const wal::PageTable& table, const Clock& clock, EventSink& events)
    : seed_(volume.volume.seed()),
      data_(data),
      rebuilder_(rebuilder),
      table_(table),
      clock_(clock),
      events_(events) {}

bool PageReader::on_device(PageId page) const {
  return page.value() >= kSuperblockArea / kPageSize && page.value() < data_.pages();
}

bool PageReader::read_raw(std::span<const PageId> pages, std::span<const MutableBytes> into) {
  std::vector<ReadOp> ops;
  for (size_t i = 0; i < pages.size(); ++i) {
    if (!on_device(pages[i])) return false;
    add_page(ops, pages[i], into[i]);
  }
  return data_.read(ops) == ReadResult::kRead;
}

// One failed read does not make a page bad. There is no pause, as a rebuild is quicker than one.
ReadResult PageReader::read_device(PageId page, MutableBytes into) {
  const ReadOp op{page.value() * kPageSize, into};
  const ReadResult result = data_.read({&op, 1});
  return result == ReadResult::kUnreadable ? data_.read({&op, 1}) : result;
}

std::optional<Lsn> PageReader::verify(const PageVersion& expected, ByteView bytes) const {
  if (!is_verifiable(expected)) return std::nullopt;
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

ReadResult PageReader::read_many_from_device(std::span<PageRead> reads) {
  std::vector<ReadOp> ops;
  for (const PageRead& read : reads) {
    if (!on_device(read.expected.page)) return ReadResult::kUnreadable;
    add_page(ops, read.expected.page, read.into);
  }
  const ReadResult result = ops.empty() ? ReadResult::kRead : data_.read(ops);
  for (PageRead& read : reads) {
    read.done = result == ReadResult::kRead && verify(read.expected, read.into);
  }
  return result;
}

void PageReader::read_many(std::span<PageRead> reads,
                           FunctionRef<void(const PageRead&)> write_back) {
  if (read_many_from_device(reads) == ReadResult::kAbsent) {
    rebuilt_ += rebuilder_.rebuild_neighbours(reads);
  }
  for (PageRead& page : reads) {
    if (page.done) continue;
    const bool needs_write = read(page.expected, page.into).needs_write;
    page.done = true;
    if (needs_write) write_back(page);
  }
}

PageReader::Result PageReader::read(const PageVersion& expected, MutableBytes into) {
  const PageId page = expected.page;
  if (!on_device(page))
    fail_damaged("a pointer names page {}, which lies outside the volume", page);
  const auto state = table_.find(page);
  const bool pending = (state && state->stage == wal::Stage::kPending) || !is_verifiable(expected);

  // Redo comes from the log alone, so a page that the crash tore does not matter.
  const ReadResult result = pending ? ReadResult::kAbsent : read_device(page, into);
  if (result == ReadResult::kRead) {
    if (const auto lsn = verify(expected, into)) return {*lsn, false};
    data_.check_present();
  }
  const bool bad = result != ReadResult::kAbsent && data_.has_device();

  Result found;
  try {
    found = {rebuild(expected, state, into), bad};
  } catch (const Error& error) {
    found = read_last_copy(expected, into, error);
    // The device had it after all.
    if (!found.needs_write) return {found.lsn, pending};
  }
  // A read around the cache can meet a page that redo has just loaded, and that awaits its write.
  const bool is_unwritten = state && state->stage == wal::Stage::kDirty;
  if (bad && !is_unwritten) {
    report(repaired_, Severity::kWarning, fmt::format("page {} was bad, and is rebuilt", page));
  } else if (!bad && !pending) {
    ++rebuilt_;
  }
  return {found.lsn, found.needs_write || pending};
}

PageReader::Result PageReader::read_last_copy(const PageVersion& expected, MutableBytes into,
                                              const Error& cause) {
  if (!is_verifiable(expected)) fail_unread(expected.page, cause, false);
  const ReadOp op{expected.page.value() * kPageSize, into};
  if (insist(clock_, [&] { return data_.read({&op, 1}); }) == ReadResult::kRead) {
    if (const auto lsn = verify(expected, into)) return {*lsn, false};
  }
  const ReadResult former = insist(clock_, [&] { return data_.read_former({&op, 1}); });
  if (former == ReadResult::kRead) {
    if (const auto lsn = verify(expected, into)) return {*lsn, true};
  }
  fail_unread(expected.page, cause, former == ReadResult::kUnreadable);
}

void PageReader::fail_unread(PageId page, const Error& cause, bool former_may_hold_it) {
  const bool is_final = cause.is_damage() || cause.kind() == ErrorKind::kMemberDead;
  if (is_final && !former_may_hold_it) {
    const std::string message = fmt::format("page {} cannot be rebuilt: {}", page, cause.what());
    report(lost_, Severity::kError, message);
    throw Error(cause.kind(), EIO, message);
  }
  const std::string message =
      fmt::format("page {} cannot be read for now: {}{}", page, cause.what(),
                  former_may_hold_it ? "; and the former data device fails to read it" : "");
  report(unanswered_, Severity::kWarning, message);
  if (cause.is_shortage()) throw Error(ErrorKind::kShortage, cause.code(), message);
  throw Error(ErrorKind::kPassing, EIO, message);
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
