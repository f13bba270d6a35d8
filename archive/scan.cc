// A scan alternates two phases. From the indexes alone it plans which blocks some pages need, so
// history behind an image is never read. Then it reads those blocks, forwards in every run.
#include "archive/scan.h"

#include <ranges>

#include "archive/chain.h"
#include "archive/index_cursor.h"

namespace fosterfs::archive {
namespace {

constexpr size_t kPlanSize = 4096;  // in pages, and in steps
constexpr uint64_t kWindowBudget = 3 * kMiB;
constexpr uint64_t kMaxWindow = kMiB;

// One run's share of the pass.
struct Source {
  explicit Source(const Run& run) : index(run) {}

  IndexCursor index;
  PageId next_page;              // no page between the planned ones and this has records here
  std::vector<BlockRef> blocks;  // that the plan needs, in order
  uint64_t bytes = 0;            // of those blocks
  BlockReader reader;
};

// One block of one page's chain.
struct Step {
  Source* source = nullptr;
  size_t block = 0;
};

struct PlannedPage {
  PageId page;
  size_t steps = 0;  // none if its chain cannot be read
};

class Scan {
 public:
  Scan(const Runs& runs, PageRange range)
      : next_(range.first), limit_(next_ + std::min(range.count, PageId::max() - next_)) {
    sources_.reserve(runs.size());
    for (const RunPtr& run : std::views::reverse(runs)) {
      Source& source = sources_.emplace_back(*run);
      source.next_page = source.index.next_page(next_, limit_);
    }
  }

  // Returns false at the end of the range.
  bool plan(FunctionRef<bool(PageId)> wanted) {
    while (pages_.size() < kPlanSize && steps_.size() < kPlanSize) {
      PageId page = limit_;
      for (Source& source : sources_) {
        if (source.next_page < next_) source.next_page = source.index.next_page(next_, limit_);
        page = std::min(page, source.next_page);
      }
      if (page == limit_) break;
      if (wanted(page)) plan_page(page);
      next_ = page + 1;
    }
    return !pages_.empty();
  }

  void execute(FunctionRef<void(PageId, std::span<const Record>)> visit) {
    std::span<const Step> steps = steps_;
    for (const PlannedPage& planned : pages_) {
      read_chain(planned.page, steps.first(planned.steps));
      visit(planned.page, chain_);
      steps = steps.subspan(planned.steps);
    }
    pages_.clear();
    steps_.clear();
    bytes_ = 0;
    for (Source& source : sources_) {
      source.blocks = std::vector<BlockRef>();
      source.bytes = 0;
      source.reader.shrink();
    }
  }

 private:
  // Fills `found_`, newest first. Returns whether it ends at an image.
  bool find_blocks(PageId page) {
    found_.clear();
    bool whole = false;
    try {
      for (Source& source : sources_) {
        const auto note = [&](const BlockRef& block, bool has_image) {
          found_.emplace_back(&source, block);
          whole = has_image;
          return !whole && found_.size() < kMaxChainBlocks;
        };
        if (source.next_page == page && !source.index.visit_blocks(page, Lsn::max(), note)) break;
      }
    } catch (const Error& error) {
      if (!is_lasting(error)) throw;
      return false;
    }
    return whole;
  }

  void plan_page(PageId page) {
    if (!find_blocks(page)) found_.clear();
    pages_.push_back({page, found_.size()});
    for (const auto& [source, block] : std::views::reverse(found_)) {
      if (source->blocks.empty() || !source->blocks.back().same_as(block)) {
        source->blocks.push_back(block);
        source->bytes += block.entry.place.size;
        bytes_ += block.entry.place.size;
      }
      steps_.push_back({source, source->blocks.size() - 1});
    }
  }

  // Fills `chain_`, or leaves it empty.
  void read_chain(PageId page, std::span<const Step> steps) {
    chain_.clear();
    pinned_.clear();
    try {
      for (const auto& [source, block] : steps) {
        const uint64_t window = std::min(kMaxWindow, kWindowBudget * source->bytes / bytes_);
        pinned_.push_back(source->reader.get(std::span(source->blocks).subspan(block), window));
        for (const Record& record : pinned_.back()->records_of(page)) {
          if (record.is_image()) chain_.clear();
          if (!record.is_tombstone()) chain_.push_back(record);
        }
      }
    } catch (const Error& error) {
      if (!is_lasting(error)) throw;
      chain_.clear();
    }
    if (!chain_.empty() && !chain_.front().is_image()) chain_.clear();
  }

  PageId next_;  // the first page that is not planned
  const PageId limit_;
  std::vector<Source> sources_;  // newest first

  std::vector<PlannedPage> pages_;
  std::vector<Step> steps_;  // those of each page in turn, oldest first
  uint64_t bytes_ = 0;

  std::vector<std::pair<Source*, BlockRef>> found_;
  std::vector<Record> chain_;
  std::vector<std::shared_ptr<const RecordBlock>> pinned_;  // what `chain_` points into
};

}  // namespace

void scan_runs(const Runs& runs, PageRange range, FunctionRef<bool(PageId)> wanted,
               FunctionRef<void(PageId, std::span<const Record>)> visit) {
  Scan scan(runs, range);
  while (scan.plan(wanted)) scan.execute(visit);
}

}  // namespace fosterfs::archive
