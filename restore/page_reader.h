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

// The one path by which a page enters memory: from the device if that copy passes every check, and
// else rebuilt (rule D7). Thread-safe; the page must not change during a call.
//
// An expected version comes from the page's parent. For a tree page, its LSN is a lower bound.
class PageReader {
 public:
  struct Result {
    Lsn lsn;
    bool needs_write = false;  // the device should hold this version, and may not
  };

  PageReader(const Superblock& volume, DataCopy& data, const Rebuilder& rebuilder,
             const wal::PageTable& table, EventSink& events);

  // Throws EIO if the page can be neither read nor rebuilt. `into` is aligned.
  Result read(const PageVersion& expected, MutableBytes into);

  bool has_device() const { return data_.has_device(); }
  bool has_whole_device() const { return data_.is_whole(); }
  // Reads what the device holds, unchecked. Returns false if that fails for any of the pages.
  bool read_raw(std::span<const PageId> pages, std::span<const MutableBytes> into);
  // The page's LSN, if these bytes are its newest version.
  std::optional<Lsn> verify(const PageVersion& expected, ByteView bytes) const;

  // For a page that is cached and clean: whether the device's copy is bad. That counts as a repair,
  // so the caller must write the page again. `scratch` is aligned.
  bool needs_rewrite(const PageVersion& cached, MutableBytes scratch);

  ReadCounters counters() const { return {repaired_, rebuilt_, lost_}; }

 private:
  bool on_device(PageId page) const;
  DataCopy::ReadResult read_device(PageId page, MutableBytes into);
  Lsn rebuild(const PageVersion& expected, const std::optional<wal::PageState>& state,
              MutableBytes into);
  void report(std::atomic<uint64_t>& counter, Severity severity, const std::string& message);

  const uint64_t seed_;
  DataCopy& data_;
  const Rebuilder& rebuilder_;
  const wal::PageTable& table_;
  EventSink& events_;
  std::atomic<uint64_t> repaired_ = 0;
  std::atomic<uint64_t> rebuilt_ = 0;
  std::atomic<uint64_t> lost_ = 0;
};

}  // namespace fosterfs::restore
