#pragma once

#include <array>

#include "archive/write/run_writer.h"
#include "src/page/redo.h"

namespace fosterfs::archive {

// A whole page as one record, whose payload is kept in `payload` or is part of `page`.
Record image_of(const PageVersion& version, ByteView page, Bytes& payload);

// Records that free the pages at `lsn`, in order.
std::vector<Record> tombstones_for(PageRange pages, Lsn lsn);

// The filter that makes a base. Of what happened to a page between two bounds it writes only the
// outcome: one image, or a tombstone if an earlier image has been freed. The records from the last
// bound on pass unchanged.
class NetChanges {
 public:
  // `bounds` ascend, and there is at least one.
  NetChanges(std::vector<Lsn> bounds, RunWriter& writer)
      : bounds_(std::move(bounds)), writer_(writer) {}

  // Records come in the order of a run, from a multiple of kTombstoneSpan on.
  void add(const Record& record);
  // Writes what is left of the latest page.
  void end_page();

 private:
  size_t interval_of(Lsn lsn) const;
  void note_tombstone(const Record& tombstone);
  void obey_tombstones(Lsn before);
  // Notes that something happens to the page at `lsn`.
  void enter(Lsn lsn);
  void end_interval();
  void write_chain();

  const std::vector<Lsn> bounds_;
  RunWriter& writer_;
  // For each page of the current span, the last tombstone of each interval that is yet to be
  // obeyed.
  std::array<std::vector<Lsn>, kTombstoneSpan> tombstones_;

  PageId page_;
  PageChain chain_;      // empty if the last event was a tombstone
  size_t written_ = 0;   // how much of `chain_` has been written
  Lsn latest_;           // of the page's last event, or none if its interval has been written
  bool stored_ = false;  // the last thing written of the page is a version of it
};

}  // namespace fosterfs::archive
