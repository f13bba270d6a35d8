#pragma once

#include "restore/copies.h"
#include "restore/rebuilder.h"

namespace fosterfs::restore {

class AllocationMap {
 public:
  virtual ~AllocationMap() = default;
  // One flag for each page of the range.
  virtual std::vector<bool> allocated(PageRange range) = 0;
};

// One flag for each page of the range. All are set where the map is lost, or only a dead member
// holds it. Any other error is thrown.
std::vector<bool> pages_in_use(AllocationMap& allocation, PageRange range);

// Takes the pages that a SegmentBuilder builds.
class PageSink {
 public:
  virtual ~PageSink() = default;
  // Where to build the next page.
  virtual MutableBytes next_page() = 0;
  // That page is complete. A node is yet to be sealed.
  virtual void add(const PageVersion& version) = 0;
};

// The wanted pages that were not built.
struct Shortfall {
  std::vector<PageId> damaged;
  // The archive has no record of them, as is right for a page that was allocated and never written.
  std::vector<PageId> unrecorded;
  // The archive or the log may hold them, but did not answer.
  std::vector<PageId> unanswered;
  std::optional<Error> failure;  // why not, if there are any
};

// Builds the newest versions of a range of pages, for the online and the offline restore: those
// that are archived in one merging pass and in order, and then the others. Thread-safe.
class SegmentBuilder {
 public:
  SegmentBuilder(const Rebuilder& rebuilder, const wal::PageTable& table,
                 const ArchiveCopy& archive)
      : rebuilder_(rebuilder), table_(table), archive_(archive) {}

  // `wanted` has a flag for each page of the range. Throws only a shortage, or what the sink does.
  Shortfall build(PageRange range, std::vector<bool> wanted, PageSink& sink) const;

 private:
  void build_archived(PageRange range, std::vector<bool>& wanted, PageSink& sink,
                      Shortfall& shortfall) const;

  const Rebuilder& rebuilder_;
  const wal::PageTable& table_;
  const ArchiveCopy& archive_;
};

}  // namespace fosterfs::restore
