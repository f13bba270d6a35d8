#pragma once

#include <atomic>

#include "restore/copies.h"
#include "restore/rebuilder.h"
#include "src/io/runtime.h"

namespace fosterfs::restore {

struct ReadCounters {
  uint64_t repaired = 0;
  uint64_t rebuilt = 0;
  uint64_t lost = 0;
};

// The one path by which a page enters memory (rule D7). It takes the first copy that passes every
// check: the device's, one that is rebuilt, or the former device's. Thread-safe.
//
// An expected version comes from the page's parent. For a tree page, its LSN is a lower bound.
// All buffers are aligned.
class PageReader {
 public:
  struct Result {
    Lsn lsn;
    bool needs_write = false;  // the device should hold this version, and may not
  };

  PageReader(const Superblock& volume, DataCopy& data, const Rebuilder& rebuilder,
             const wal::PageTable& table, const Clock& clock, EventSink& events);

  // The page must not change meanwhile. If no copy will do, it throws a shortage as it came, or
  // else EIO. Its kind is damage if the page is lost for good, or a dead member if only that one
  // could hold it; these two count as a lost page. Any other error may pass.
  Result read(const PageVersion& expected, MutableBytes into);
  // As read() for each, with one call to the device, or else one pass over the archive.
  // `write_back` is told of each page that the device should hold, and may not.
  void read_many(std::span<PageRead> reads, FunctionRef<void(const PageRead&)> write_back);
  // The first step of read_many(), for a caller under whom the pages may change. It leaves undone
  // those that the device is not seen to hold, counts nothing, and throws only a shortage.
  ReadResult read_many_from_device(std::span<PageRead> reads);

  bool has_whole_device() const { return data_.is_whole(); }
  // Reads what the device holds, unchecked. Returns false if that fails for any of the pages.
  bool read_raw(std::span<const PageId> pages, std::span<const MutableBytes> into);
  // The page's LSN, if these bytes are its newest version.
  std::optional<Lsn> verify(const PageVersion& expected, ByteView bytes) const;

  // For a page that is cached and clean: whether the device's copy is bad. That counts as a repair,
  // so the caller must write the page again.
  bool needs_rewrite(const PageVersion& cached, MutableBytes scratch);

  ReadCounters counters() const { return {repaired_, rebuilt_, lost_}; }

 private:
  bool on_device(PageId page) const;
  ReadResult read_device(PageId page, MutableBytes into);
  Lsn rebuild(const PageVersion& expected, const std::optional<wal::PageState>& state,
              MutableBytes into);
  // For a page whose rebuild has failed with `cause`.
  Result read_last_copy(const PageVersion& expected, MutableBytes into, const Error& cause);
  [[noreturn]] void fail_unread(PageId page, const Error& cause, bool former_may_hold_it);
  void report(std::atomic<uint64_t>& counter, Severity severity, const std::string& message);

  const uint64_t seed_;
  DataCopy& data_;
  const Rebuilder& rebuilder_;
  const wal::PageTable& table_;
  const Clock& clock_;
  EventSink& events_;
  std::atomic<uint64_t> repaired_ = 0;
  std::atomic<uint64_t> rebuilt_ = 0;
  std::atomic<uint64_t> lost_ = 0;
  std::atomic<uint64_t> unanswered_ = 0;
};

}  // namespace fosterfs::restore
