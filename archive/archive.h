#pragma once

#include <memory>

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

  Archive(FileStore& store, Access access);
  ~Archive();

  Lsn end() const;
  ArchiveStats stats() const;

  // Publishes one run of the durable log that follows end(), of bounded size, and describes the
  // volume in it. Returns false if there was nothing to archive. A failure changes nothing.
  bool archive_from(wal::BlockSource& log, const Superblock& volume);

  // Does a bounded piece of merging. Returns false if there is none to do.
  bool merge_step();

  // The page's newest image with an LSN of at most `until`, and its records from there to `until`.
  // Empty if the archive has no record of the page. Tombstones are left out and not obeyed.
  // Throws kDamaged if a block that it needs is damaged, or if it finds deltas but no image.
  PageChain chain(PageId page, Lsn until) const;

  // One merging pass. Visits each page in `range` that is `wanted` and has records, in order, with
  // what chain(page, Lsn::max()) would give. It sees at least the runs published before the call.
  // A page whose chain cannot be read is visited with an empty one, and the pass goes on.
  void scan(PageRange range, FunctionRef<bool(PageId)> wanted,
            FunctionRef<void(PageId, std::span<const Record>)> visit) const;
};

}  // namespace fosterfs::archive
