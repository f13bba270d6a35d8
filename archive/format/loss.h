// How a mended archive says what it has lost, so that the past is refused and never wrong.
#pragma once

#include "archive/format/history.h"
#include "src/page/record.h"

namespace fosterfs::archive {

// A loss record says that records of a page with LSNs in [from, to) may be missing. It is a delta
// that applies to no version, so any reader finds the chain broken up to the page's next image.
inline Record loss_record(PageId page, Lsn from, Lsn to) {
  return {.lsn = from, .page = page, .type = RecordType::kDataDelta, .page_checksum = to.value()};
}

inline bool is_loss(const Record& record) {
  return record.type == RecordType::kDataDelta && !record.previous && record.payload.empty();
}

inline Lsn end_of_loss(const Record& loss) { return Lsn(loss.page_checksum); }

// A break stands where points are missing, just before the point `next`. It has a name that no
// command can give to a mark.
inline Point break_before(const Point& next) { return {next.lsn, next.time, std::string(1, '\0')}; }

inline bool is_break(const Point& point) { return point.mark.size() == 1 && point.mark[0] == '\0'; }

}  // namespace fosterfs::archive
