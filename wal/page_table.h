#pragma once

#include <memory>
#include <optional>

#include "src/base/sync.h"
#include "src/page/record.h"

namespace fosterfs::wal {

// How far a page's newest version has come. A new record starts it over.
enum class Stage : uint8_t {
  kPending = 0,  // logged before a crash, and not yet redone
  kDirty = 1,    // not yet covered by a flush of the data device
  kUnanchored =
      2,         // a tree page that is flushed, but whose parent does not yet expect this version
  kSettled = 3,  // listed only until its records are archived
};

struct PageState {
  PageId page;
  Lsn last;   // its newest record
  Lsn image;  // where its chain starts; the log is kept from here while it is pending or dirty
  PageKind kind = PageKind::kTree;
  Stage stage = Stage::kDirty;

  bool operator==(const PageState&) const = default;
};

// The dirty-page table and the index of the unarchived log, in one. The newest version of a page
// that is not listed is on the data device, in the archive, and expected by its parent (rule D5).
// Roots have no parent, so they stay listed. Thread-safe.
class PageTable {
 public:
  PageTable();
  ~PageTable();

  void load(std::span<const PageState> states);
  // Takes in records, ignoring any that it already reflects. A tombstone removes its pages. If
  // memory runs out, the table stays as it was.
  void note(std::span<const Record> records, Stage stage);

  // Each does nothing unless `lsn` is still the page's newest record.
  void mark_redone(PageId page, Lsn lsn);
  void mark_written(PageId page, Lsn lsn);
  // For a page whose write may have been lost. It is redone, as after a crash.
  void mark_pending(PageId page, Lsn lsn);
  void mark_anchored(PageId page, Lsn lsn);
  // Forgets the settled pages whose records all lie before `archive_end`.
  void drop_archived(Lsn archive_end);

  // Lets the chain of each pending or dirty page start at `lsn`, which is not after any's last
  // record.
  void start_chains_at(Lsn lsn);

  std::optional<PageState> find(PageId page) const;
  // All in page order.
  std::vector<PageState> snapshot() const;
  std::vector<PageState> in_range(PageRange range) const;
  std::vector<PageState> at_stage(Stage stage, PageId from, size_t limit) const;

  // The oldest LSN that redo would need after a crash, or Lsn::max().
  Lsn oldest_image() const;
  size_t size() const;
  size_t pending() const;
  // Grows with every change that a checkpoint should record.
  uint64_t version() const;

 private:
  struct Map;

  void advance(PageId page, Lsn lsn, Stage at_most, Stage tree_stage, Stage data_stage);
  // An entry is blank while its `last` is zero, which no caller ever sees.
  void add_blanks(std::span<const Record> records) FOSTERFS_REQUIRES(mutex_);
  void make_blank(const Record& tombstone) FOSTERFS_REQUIRES(mutex_);
  void erase_blanks(PageRange range) FOSTERFS_REQUIRES(mutex_);

  mutable Mutex mutex_{LockRank::kPageTable};
  std::unique_ptr<Map> map_ FOSTERFS_GUARDED_BY(mutex_);
  size_t pending_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  uint64_t version_ FOSTERFS_GUARDED_BY(mutex_) = 0;
};

}  // namespace fosterfs::wal
