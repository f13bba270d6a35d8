#pragma once

#include <memory>
#include <string>
#include <vector>

#include "archive/format/history.h"
#include "archive/format/identity.h"
#include "archive/format/tuning.h"
#include "archive/verification.h"
#include "archive/write/page_source.h"
#include "src/base/function_ref.h"
#include "src/io/file_store.h"
#include "src/member/superblock.h"
#include "src/page/redo.h"
#include "wal/block_source.h"

namespace fosterfs::archive {

enum class Access : uint8_t { kReadOnly, kReadWrite };

struct ArchiveStats {
  uint64_t runs = 0;
  uint64_t bytes = 0;
  uint64_t merges = 0;  // since it was opened
  uint64_t folds = 0;   // likewise
};

struct RunSummary {
  bool is_base = false;
  Lsn begin;
  Lsn end;
  uint64_t files = 0;
  uint64_t bytes = 0;
};

// The sorted runs that hold the log from wal::kFirstLsn up to end(). The oldest may be folded into
// a base, which has only what the marks and the retained moments need. Thread-safe: readers never
// wait for a writer, and archiving never waits for a merge.
class Archive {
 public:
  // Reads the identity and the file names, and writes nothing. Damaged, missing and foreign runs do
  // not stop it: see problems(). The store must outlive the archive. A read-only archive stays
  // as it was when opened, and a writer in any process leaves its files alone. It can be made to
  // end at `until`, the LSN of a point or a mark, for end(), chain() and scan().
  Archive(FileStore& store, Access access, const Tuning& tuning = {}, Lsn until = Lsn::max());
  // Abandons any merge, and deletes the files that are no longer needed if recover() has run.
  ~Archive();
  Archive(const Archive&) = delete;
  Archive& operator=(const Archive&) = delete;

  // Makes end() durable, and deletes the drafts that a crash left. Only the first success has an
  // effect. This and the other writers, which begin with it, throw EROFS if read-only.
  void recover();

  // These do no I/O.
  Lsn end() const;
  ArchiveStats stats() const;
  std::vector<RunSummary> runs() const;
  // The names of the runs' files, sorted.
  std::vector<std::string> files() const;
  // A sentence for each gap, foreign file, and damaged file that has been noticed so far.
  std::vector<std::string> problems() const;
  // Whether there is a gap or a damaged file among them. A writer remembers the files.
  bool has_damage() const;

  // Publishes and verifies one run of the durable log that follows end(), of bounded size, which
  // describes the volume. Returns false if there was nothing to archive. A failure changes nothing.
  // A run without records is replaced by the next run, so empty blocks do not pile up files.
  bool archive_from(wal::BlockSource& log, const Superblock& volume);

  // For a log that has died: publishes and verifies one run from end() to the consistent point
  // `end`, of the pages that have changed since. They come in order, with LSNs in that range.
  // Pages that are given as free get tombstones, so that a fold drops them.
  void rescue(Lsn end, WallTime time, const Superblock& volume, PageSource pages);
  // Whether the newest run is such a one, or a copy of one.
  bool ends_in_rescue() const;
  // Durably takes back such a run, and any mark in it. Nothing else may be writing, nor may
  // anything have been merged or folded since. Throws EBUSY if another process reads it.
  void drop_last_run();

  // Does a bounded piece of merging. Returns false if there is none to do. A failure abandons the
  // merge and loses nothing. Damage is no failure: that run is left out of later merges.
  bool merge_step();

  // Does a bounded piece of folding, or returns false. Short of space, it folds history that the
  // retention would keep. A failure or a crash loses nothing, and a later step goes on.
  bool fold_step(const Retention& retention, FoldEffort effort = FoldEffort::kWhenItPays);
  // Whether it has reached its limit, or nearly filled its store, as last measured. It
  // still takes runs, so that deletes go on. Does no I/O.
  bool is_full() const;
  Fullness fullness() const;
  // What folds and mends have cut from the history since the last call, if anything.
  std::optional<HistoryCut> take_history_cut();
  // Every fold_step() does this too.
  void measure_capacity(uint64_t limit);

  // In the order of their LSNs.
  std::vector<Point> marks() const;
  // Names end(), durably. Throws EEXIST if the name is taken, and EBUSY while a builder is at work.
  Point add_mark(const std::string& name, WallTime now);
  // Throws ENOENT if there is no such mark.
  void remove_mark(const std::string& name);
  TimeSpan time_span() const;
  // The last point at or before `time`. None if that lies before the history that is kept.
  // Throws kDamaged if that point may be among some that were lost.
  std::optional<Point> point_at(WallTime time) const;
  // The volume's superblock, as the newest run that can be read has it.
  Superblock latest_volume() const;
  // The same, but with the largest size that the volume has had. For that it reads every run.
  Superblock volume() const;

  // A quick look, with I/O that reaches the disk. A file that is missing, has another size or was
  // replaced counts as damaged from then on. Throws if the store does not answer. Writes nothing.
  void probe() const;

  // Checks a few MiB more of the files that there were at the first step: all checksums and
  // indexes, read afresh. Returns false when it is finished. After an I/O error it can go on.
  bool verify_step(Verification& progress) const;

  // The page's newest image with an LSN of at most `until`, and its records from there to `until`.
  // Empty if the archive has no record of the page. Tombstones are left out and not obeyed.
  // Throws kDamaged if a block that it needs is damaged, if a record of the chain was lost,
  // or if it finds deltas but no image.
  PageChain chain(PageId page, Lsn until) const;

  // One merging pass. Visits each page in `range` that is `wanted` and has records, in order, with
  // what chain(page, Lsn::max()) would give. It sees at least the runs published before the call.
  // A page whose chain is damaged is visited with an empty one, and the pass goes on. An I/O error
  // throws, until repeated attempts have shown it to be a bad sector, which is damage.
  // `wanted` is asked some pages ahead of `visit`. No lock is held during either.
  void scan(PageRange range, FunctionRef<bool(PageId)> wanted,
            FunctionRef<void(PageId, std::span<const Record>)> visit) const;

  // Visits every record from `from` on, tombstones too, in no particular order. Throws
  // kDamaged if any is lost.
  void visit_since(Lsn from, FunctionRef<void(const Record&)> visit) const;

 private:
  friend class Backup;
  friend class BaseBuilder;
  friend class Mender;
  struct State;
  const std::unique_ptr<State> state_;
};

}  // namespace fosterfs::archive
