#pragma once

#include <atomic>
#include <map>

#include "archive/format/layout.h"
#include "archive/format/tuning.h"
#include "archive/read/lru_cache.h"
#include "src/base/error.h"
#include "src/io/file_store.h"
#include "src/member/superblock.h"
#include "wal/block_source.h"

namespace fosterfs::archive {

// EIO may pass. A place that gives it this often, in a store that answers, is a bad sector.
inline constexpr unsigned kReadAttempts = 3;

// Whether trying again is useless, as it is not after an I/O error.
inline bool is_lasting(const Error& error) { return error.is_damage() || error.code() == ENOTSUP; }

// What all the parts of one archive share. Thread-safe.
struct Storage {
  Storage(FileStore& file_store, const VolumeId& id, const Tuning& bounds);

  FileStore& store;
  const VolumeId volume;
  const Tuning tuning;
  LruCache<StoredFile> files;
  LruCache<Root> roots;
  LruCache<Leaf> leaves;
  LruCache<RecordBlock> blocks;
  std::atomic<uint64_t> part_bytes;  // less than the tuning has, in a small store
  bool insists = false;  // repeats a read that gives EIO, for readers that have no later turn
  std::atomic<uint64_t> parts_made = 0;
  std::atomic<uint64_t> last_generation = 0;  // of any base, used or not
};

// An index, kept in memory, of the sound frames of a damaged part. Its leaves have no extents, so
// it serves only a pass over all records. The offset of a leaf in `root` is its index in `leaves`.
struct Remains {
  Root root;
  std::vector<Leaf> leaves;
};

// Reads one file of a run. The file is opened on demand, so it must exist for as long as this does.
// Errors name the path. Thread-safe.
class Part {
 public:
  struct Missing {};

  Part(Storage& storage, const PartName& name);
  // Stands for a range that no file covers. Reading it throws kDamaged.
  Part(Storage& storage, const PartName& range, Missing);
  // Reads only the remains of that file, which may have any size, or be gone if nothing remains.
  Part(Storage& storage, const PartName& name, std::shared_ptr<const Remains> remains);
  ~Part();

  const PartName& name() const { return name_; }
  // The first lasting fault that was found in it, or nothing.
  std::string damage() const;
  bool is_damaged() const { return damaged_; }
  bool is_missing() const { return missing_; }

  // Does no I/O. Once the root has been read, it knows the lowest and highest page.
  bool may_hold(PageId page) const { return page >= lowest_ && page < limit_; }

  // These go through the caches.
  std::shared_ptr<const Root> root() const;
  std::shared_ptr<const Leaf> leaf(const Child& entry) const;
  std::shared_ptr<const RecordBlock> block(const Child& entry) const;

  // For a run's first part.
  std::vector<Point> points(Place place) const;
  Superblock volume() const;

  // For passes, which read many blocks at once and must not flush the cache.
  Leaf read_leaf(const Child& entry) const;
  void read(uint64_t offset, MutableBytes into) const;
  std::shared_ptr<const RecordBlock> decode_block(const Child& entry, ByteView frame) const;

  // Has the file opened, and its root read, afresh.
  void forget() const;

  // Records a fault in the content, and returns a sentence for it.
  std::string note_damage(const std::string& cause) const;
  // Records and throws one.
  [[noreturn]] void reject(int code, const std::string& cause) const;

 private:
  std::shared_ptr<const StoredFile> file() const;
  bool is_bad_sector(uint64_t offset) const;
  // Reads a frame, and gives what `decode` makes of its body.
  template <typename Decode>
  auto load(Place place, FrameKind kind, const Decode& decode) const;

  Storage& storage_;
  const PartName name_;
  const uint64_t seed_;
  const uint64_t serial_;
  const bool missing_ = false;
  const std::shared_ptr<const Remains> remains_;
  mutable std::atomic<PageId> lowest_;
  mutable std::atomic<PageId> limit_;
  mutable std::atomic<bool> damaged_ = false;
  mutable Mutex mutex_{LockRank::kPart};
  mutable std::string damage_ FOSTERFS_GUARDED_BY(mutex_);
  // How many reads at an offset have failed since one there succeeded.
  mutable std::map<uint64_t, unsigned> failures_ FOSTERFS_GUARDED_BY(mutex_);
  mutable bool has_bad_sector_ FOSTERFS_GUARDED_BY(mutex_) = false;
};

using PartPtr = std::shared_ptr<const Part>;

// A stretch of the log, in parts that tile the page ids. While a fold is half done, its base has
// only the pages below some boundary, and its inputs only the others.
struct Run {
  std::vector<PartPtr> parts;
  // The archiver wrote it without records, and will replace it with the next run.
  bool provisional = false;
  bool may_free = true;  // false if it is known to have no tombstone
  // It answers for the pages in [floor, ceiling). Its first part may start lower.
  PageId floor;
  PageId ceiling = PageId::max();

  bool is_base() const { return parts.front()->name().kind == PartKind::kBase; }
  uint64_t generation() const { return is_base() ? parts.front()->name().generation : 0; }
  // Whether it answers for its points and its superblock.
  bool has_head() const { return !floor; }
  bool covers(PageId page) const { return page >= floor && page < ceiling; }
  // The same run without the pages below `boundary`, which lies below the ceiling.
  Run from(PageId boundary) const;

  Lsn begin() const { return parts.front()->name().begin; }
  Lsn end() const { return parts.front()->name().end; }
  uint64_t bytes() const;
  bool is_damaged() const;
  bool has_gap() const { return std::ranges::any_of(parts, &Part::is_missing); }
  const Part& part_for(PageId page) const;
};

using RunPtr = std::shared_ptr<const Run>;
// For any one page, those that cover it are adjacent and oldest first.
using Runs = std::vector<RunPtr>;

// Stands for LSNs that no file covers.
Run missing_run(Storage& storage, Lsn begin, Lsn end);
uint64_t bytes_of(const Runs& runs);
std::vector<std::string> files_of(const Runs& runs);
// Brings `volume` up to the run's superblock, but keeps the larger size, which fits every point.
void update_volume(const Run& run, Superblock& volume);

// Where the parts of a run can meet, at or below `page`.
inline PageId span_start(PageId page) { return PageId(round_down(page.value(), kTombstoneSpan)); }

}  // namespace fosterfs::archive
