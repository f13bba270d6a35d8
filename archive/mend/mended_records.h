#pragma once

#include <deque>
#include <map>

#include "archive/mend/salvage.h"
#include "archive/read/merged_cursor.h"

namespace fosterfs::archive {

// Beside images, the spills of a mend hold two kinds of notes, which never reach the base.
//
// Says that the version was still current after the damage, so no later record of it is lost.
Record current_note(PageId page, Lsn lsn);
// Say that the pages were free at some moment after the damage.
std::vector<Record> free_notes(PageRange pages);

// The records that are left of some runs and those of the spills, with a loss record wherever a
// page may lack some, and with a tombstone for each free page that may have lost its own.
class MendedRecords {
 public:
  struct Stretch {
    Lsn begin;  // the notes were taken after this
    Lsn end;    // and before this, where the runs end
  };

  // `runs` start with the spills, and hold the pages from `first` on. `holes` are in the order of
  // their first pages, and outlive the cursor.
  MendedRecords(Runs runs, PageId first, std::span<const Hole> holes, Stretch noted)
      : cursor_(std::move(runs)), later_holes_(holes), noted_(noted), next_page_(first) {}

  // Valid until the next call, and null after the last.
  const Record* next();

 private:
  using Lsns = std::pair<Lsn, Lsn>;  // [first, second)

  // What is known of the page whose records are passing.
  struct Page {
    PageId id;
    std::vector<Lsns> doubts;  // where records may be lost, as far as no loss record says so yet
    Lsn last;                  // of the last record that was given
    bool is_settled = false;   // nothing more of it is lost
  };

  bool advance();
  PageId next_hole_page() const;
  void begin_page(PageId id);
  void take(const Record& record);
  void note_tombstone(const Record& tombstone);
  void give_losses(Lsn before);
  void end_page();
  void give(const Record& record);

  MergedCursor cursor_;
  const Record* ahead_ = nullptr;
  bool is_ahead_spent_ = true;

  std::span<const Hole> later_holes_;
  std::vector<Hole> open_holes_;
  const Stretch noted_;
  PageId next_page_;
  std::optional<Page> page_;
  PageId free_limit_;  // the pages from the latest note up to here are free
  // For pages yet to come, the tombstones that cover them inside a hole.
  std::multimap<PageId, Lsn> freed_in_hole_;

  std::deque<Record> ready_;
  Record given_;
};

}  // namespace fosterfs::archive
