#pragma once

#include <memory>
#include <string>
#include <vector>

#include "archive/tuning.h"
#include "archive/verification.h"
#include "src/base/function_ref.h"
#include "src/io/file_store.h"
#include "src/member/superblock.h"
#include "src/page/record.h"
#include "wal/block_source.h"

namespace fosterfs::archive {

enum class Access : uint8_t { kReadOnly, kReadWrite };

struct ArchiveStats {
  uint64_t runs = 0;
  uint64_t bytes = 0;
  uint64_t merges = 0;  // since it was opened
};

// The sorted runs that together hold every record from wal::kFirstLsn up to end(). Thread-safe:
// readers never wait for a writer, and archiving never waits for a merge.
class Archive {
 public:
  // Starts an empty archive, first removing any other archive's files from the store.
  static void format(FileStore& store, const Superblock& identity);
  // The superblock that format() was given. Errors are those of decode_superblock.
  static Superblock read_identity(FileStore& store);

  // Reads the identity and the file names, and writes nothing. Damaged, missing and foreign runs do
  // not stop it: see problems(). The store must outlive the archive. A read-only archive stays
  // as it was when opened, and a writer in any process leaves its files alone.
  Archive(FileStore& store, Access access, const Tuning& tuning = {});
  // Abandons any merge, and deletes the files that are no longer needed if recover() has run.
  ~Archive();
  Archive(const Archive&) = delete;
  Archive& operator=(const Archive&) = delete;

  // Makes end() durable, and deletes the drafts that a crash left. Only the first success has an
  // effect. This and the two writers below, which begin with it, throw EROFS if read-only.
  void recover();

  // These three do no I/O.
  Lsn end() const;
  ArchiveStats stats() const;
  // A sentence for each gap, foreign file, and damaged file that has been noticed so far.
  std::vector<std::string> problems() const;

  // Publishes one run of the durable log that follows end(), of bounded size, and describes the
  // volume in it. Returns false if there was nothing to archive. A failure changes nothing.
  // A run without records is replaced by the next run, so empty blocks do not pile up files.
  bool archive_from(wal::BlockSource& log, const Superblock& volume);

  // Does a bounded piece of merging. Returns false if there is none to do. A failure abandons the
  // merge and loses nothing. Damage is no failure: that run is left out of later merges.
  bool merge_step();

  // Checks a few MiB more of the files that there were at the first step: all checksums and
  // indexes, read afresh. Returns false when it is finished. After an I/O error it can go on.
  bool verify_step(Verification& progress) const;

  // The page's newest image with an LSN of at most `until`, and its records from there to `until`.
  // Empty if the archive has no record of the page. Tombstones are left out and not obeyed.
  // Throws kDamaged if a block that it needs is damaged, or if it finds deltas but no image.
  PageChain chain(PageId page, Lsn until) const;

  // One merging pass. Visits each page in `range` that is `wanted` and has records, in order, with
  // what chain(page, Lsn::max()) would give. It sees at least the runs published before the call.
  // A page whose chain is damaged is visited with an empty one, and the pass goes on. An I/O error
  // throws, until repeated attempts have shown it to be a bad sector, which is damage.
  // `wanted` is asked some pages ahead of `visit`. No lock is held during either.
  void scan(PageRange range, FunctionRef<bool(PageId)> wanted,
            FunctionRef<void(PageId, std::span<const Record>)> visit) const;

 private:
  struct State;
  const std::unique_ptr<State> state_;
};

}  // namespace fosterfs::archive
