// A scan alternates two phases. From the indexes alone it plans which blocks some pages need, so
// history behind an image is never read. Then it reads those blocks, forwards in every run.
#include "archive/read/scan.h"

#include <ranges>

#include "archive/format/loss.h"
#include "archive/read/chain.h"
#include "archive/read/index_cursor.h"

namespace fosterfs::archive {
namespace {

constexpr size_t kPlanSize = 4096;  // in pages, and in steps
constexpr uint64_t kWindowBudget = 3 * kMiB;
constexpr uint64_t kMaxWindow = kMiB;

// One run's share of the pass.
struct Source {
  explicit Source(const Run& run) : index(run) {}

  IndexCursor index;
  bool runs_over = false;        // it has records beyond the limit of the scan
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
  Scan(const Runs& runs, PageRange range, Lsn until)
      : until_(until),
        next_(range.first),
        limit_(next_ + std::min(range.count, PageId::max() - next_)) {
    sources_.reserve(runs.size());
    for (const RunPtr& run : std::views::reverse(runs)) {
      if (run->begin() > until) continue;
      Source& source = sources_.emplace_back(*run);
      source.runs_over = run->end().value() - 1 > until.value();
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
      if (read_chain(planned.page, steps.first(planned.steps))) visit(planned.page, chain_);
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
  // Fills `found_`, newest first, as far back as an image. Returns false if it meets damage.
  bool find_blocks(PageId page) {
    found_.clear();
    try {
      for (Source& source : sources_) {
        // The image in the first block may be one of the records beyond the limit.
        bool doubtful = source.runs_over;
        const auto note = [&](const BlockRef& block, bool has_image) {
          found_.emplace_back(&source, block);
          return (std::exchange(doubtful, false) || !has_image) && found_.size() <= kMaxChainBlocks;
        };
        if (source.next_page == page && !source.index.visit_blocks(page, until_, note)) break;
      }
    } catch (const Error& error) {
      if (!is_lasting(error)) throw;
      return false;
    }
    return found_.size() <= kMaxChainBlocks;
  }

  void plan_page(PageId page) {
    if (!find_blocks(page)) {
      found_.clear();
    } else if (found_.empty()) {
      return;
    }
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

  // Fills `chain_`, or leaves it empty if it is damaged. Returns false if the page has no records.
  bool read_chain(PageId page, std::span<const Step> steps) {
    chain_.clear();
    pinned_.clear();
    bool damaged = steps.empty();
    for (const auto& [source, block] : steps) {
      try {
        const uint64_t window = std::min(kMaxWindow, kWindowBudget * source->bytes / bytes_);
        pinned_.push_back(source->reader.get(std::span(source->blocks).subspan(block), window));
      } catch (const Error& error) {
        if (!is_lasting(error)) throw;
        chain_.clear();
        damaged = true;
        continue;
      }
      for (const Record& record : pinned_.back()->records_of(page)) {
        if (record.lsn > until_) continue;
        if (record.is_tombstone()) {
          // The page may be allocated again and left unwritten. Then it lacks nothing.
          if (std::ranges::any_of(chain_, is_loss)) chain_.clear();
          continue;
        }
        if (record.is_image()) chain_.clear();
        chain_.push_back(record);
      }
    }
    if (chain_.empty()) return damaged;
    if (!chain_.front().is_image() || std::ranges::any_of(chain_, is_loss)) chain_.clear();
    return true;
  }

  const Lsn until_;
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

void scan_runs(const Runs& runs, PageRange range, Lsn until, FunctionRef<bool(PageId)> wanted,
               FunctionRef<void(PageId, std::span<const Record>)> visit) {
  Scan scan(runs, range, until);
  while (scan.plan(wanted)) scan.execute(visit);
}

}  // namespace fosterfs::archive
