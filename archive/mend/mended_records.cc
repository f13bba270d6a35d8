#include "archive/mend/mended_records.h"

#include "archive/format/loss.h"
#include "archive/write/net_changes.h"

namespace fosterfs::archive {
namespace {

// Above any LSN of a log.
constexpr Lsn kFreeNoteLsn(Lsn::max().value() - 1);

bool is_current_note(const Record& record) {
  return record.type == RecordType::kTreeDelta && !record.previous && record.payload.empty();
}

}  // namespace

// Its LSN lies inside the version's own record, so that the two have different keys.
Record current_note(PageId page, Lsn lsn) {
  return {.lsn = lsn + 1, .page = page, .type = RecordType::kTreeDelta};
}

std::vector<Record> free_notes(PageRange pages) { return tombstones_for(pages, kFreeNoteLsn); }

const Record* MendedRecords::next() {
  while (ready_.empty()) {
    if (!advance()) return nullptr;
  }
  given_ = ready_.front();
  ready_.pop_front();
  return &given_;
}

bool MendedRecords::advance() {
  if (std::exchange(is_ahead_spent_, false)) ahead_ = cursor_.next();
  const PageId ahead = ahead_ == nullptr ? PageId::max() : ahead_->page;
  if (!page_) {
    const PageId id = std::min(ahead, next_hole_page());
    if (id == PageId::max()) return false;
    begin_page(id);
  } else if (ahead == page_->id) {
    take(*ahead_);
    is_ahead_spent_ = true;
  } else {
    end_page();
  }
  return true;
}

PageId MendedRecords::next_hole_page() const {
  if (!open_holes_.empty()) return next_page_;
  return later_holes_.empty() ? PageId::max()
                              : std::max(next_page_, later_holes_.front().pages.first);
}

void MendedRecords::begin_page(PageId id) {
  page_ = {.id = id};
  for (; !later_holes_.empty() && later_holes_.front().pages.first <= id;
       later_holes_ = later_holes_.subspan(1)) {
    open_holes_.push_back(later_holes_.front());
  }
  for (const Hole& hole : open_holes_) {
    if (hole.pages.contains(id)) page_->doubts.emplace_back(hole.from, hole.to);
  }
  // A fold forgets a loss that a tombstone follows, yet the page may have been used again.
  while (const auto freed = freed_in_hole_.extract(id)) {
    const Lsn lsn = freed.mapped();
    const auto split = std::ranges::find_if(
        page_->doubts, [&](const Lsns& doubt) { return doubt.first <= lsn && lsn < doubt.second; });
    if (split == page_->doubts.end()) continue;
    const Lsn end = std::exchange(split->second, lsn);
    page_->doubts.emplace_back(lsn + 1, end);
  }
}

void MendedRecords::take(const Record& record) {
  if (record.lsn == kFreeNoteLsn) {
    free_limit_ = record.page + record.argument;
    return;
  }
  give_losses(record.lsn);
  if (is_current_note(record)) {
    page_->doubts.clear();
    page_->is_settled = true;
  } else if (is_loss(record)) {
    // An earlier mend wrote it, and this one may know better.
    if (!page_->is_settled) page_->doubts.emplace_back(record.lsn, end_of_loss(record));
  } else {
    if (record.is_tombstone()) note_tombstone(record);
    give(record);
  }
}

void MendedRecords::note_tombstone(const Record& tombstone) {
  const PageId limit = tombstone.page + tombstone.argument;
  for (const std::span<const Hole> holes : {std::span<const Hole>(open_holes_), later_holes_}) {
    for (const Hole& hole : holes) {
      if (hole.pages.first >= limit) break;
      if (tombstone.lsn < hole.from || tombstone.lsn >= hole.to) continue;
      for (PageId page = std::max(hole.pages.first, tombstone.page + 1);
           page < std::min(hole.pages.end(), limit); page = page + 1) {
        freed_in_hole_.emplace(page, tombstone.lsn);
      }
    }
  }
}

void MendedRecords::give_losses(Lsn before) {
  std::vector<Lsns>& doubts = page_->doubts;
  std::ranges::sort(doubts);
  for (auto& [first, limit] : doubts) {
    const Lsn from = std::max(first, page_->last + 1);
    const Lsn to = std::min(limit, before);
    if (from >= to) continue;
    // The first release does not carry a loss into a backup that ends inside it. A second record,
    // at the end of the loss, still keeps such a backup from serving a stale page afterwards.
    const Lsn closing(to.value() - 1);
    const bool is_closed = to < before && from < closing;
    give(loss_record(page_->id, from, is_closed ? closing : to));
    if (is_closed) give(loss_record(page_->id, closing, to));
    first = to;
  }
  std::erase_if(doubts, [&](const Lsns& doubt) { return doubt.second <= before; });
}

void MendedRecords::end_page() {
  // A page that has a record since the notes began has its whole later life in sound runs.
  const bool is_free = page_->id < free_limit_ && page_->last < noted_.begin;
  const Lsn last_lsn(noted_.end.value() - 1);
  give_losses(is_free ? last_lsn : Lsn::max());
  if (is_free && page_->last && page_->last < last_lsn) {
    give(tombstones_for({page_->id, 1}, last_lsn).front());
  }
  next_page_ = page_->id + 1;
  std::erase_if(open_holes_, [&](const Hole& hole) { return hole.pages.end() <= next_page_; });
  page_.reset();
}

void MendedRecords::give(const Record& record) {
  ready_.push_back(record);
  page_->last = record.lsn;
}

}  // namespace fosterfs::archive
