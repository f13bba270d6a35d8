#pragma once

#include <deque>
#include <functional>

#include "fs/engine/pool/buffer_pool.h"
#include "restore/copies.h"
#include "wal/log.h"

namespace fosterfs {

// A version of a node, and all that is needed to find its parent.
struct NodeVersion {
  PageId page;
  Lsn lsn;
  TreeId tree = TreeId::kFiles;
  uint8_t level = 0;
  Key low;

  static NodeVersion of(const Node& node) {
    return {node.id(), node.lsn(), node.tree(), node.level(), Key(node.fences().low)};
  }
};

// Writes dirty pages to the data device, in large sorted I/Os, and bounds how many there are. It
// needs neither frames nor log space. Thread-safe; callers hold no latch.
class WriteBack {
 public:
  WriteBack(const Superblock& volume, BufferPool& pool, wal::Log& log, wal::PageTable& table,
            restore::DataCopy& data);

  // Before each flush, `note` is given the newest LSN among the pages that it will cover.
  void before_each_flush(std::function<void(Lsn)> note);

  // For work that dirties a few pages without admission, such as repair during a read. A failure is
  // left for writers to meet.
  void relieve();
  size_t dirty_limit() const { return dirty_limit_; }

  // Writes some pages, going round the device. Returns whether any page became clean.
  bool write_next();
  // Writes the next few dirty pages from `from` on. Returns where to go on, or none at the end.
  PageId write_from(PageId from);
  // Flushes the device, and only then tells the page table what was written (rule D5). If the flush
  // fails and the device stays, those pages are left to redo.
  void settle();
  bool has_unsettled() const { return has_unsettled_; }
  // Writes and settles each page that is dirty now, but for those whose segment is being restored.
  void clean_all();

  // The settled nodes whose parents should now expect them.
  std::vector<NodeVersion> take_unanchored(size_t limit);
  void add_unanchored(NodeVersion node);
  size_t unanchored_count() const { return unanchored_count_; }

 private:
  struct Written {
    PageId page;
    Lsn lsn;
  };

  PageId write_locked(PageId from) FOSTERFS_REQUIRES(write_mutex_);
  std::vector<Pin> copy_out(std::span<const PageId> pages, std::vector<restore::PageImage>& images,
                            std::vector<Lsn>& lsns) FOSTERFS_REQUIRES(write_mutex_);
  void settle_locked() FOSTERFS_REQUIRES(write_mutex_);

  const uint64_t seed_;
  BufferPool& pool_;
  wal::Log& log_;
  wal::PageTable& table_;
  restore::DataCopy& data_;
  const size_t dirty_limit_;
  std::atomic<size_t> unanchored_count_ = 0;
  std::atomic<bool> has_unsettled_ = false;

  // One writer at a time, so that an older version of a page never overtakes a newer.
  Mutex write_mutex_{LockRank::kWriteBack};
  AlignedBuffer staging_ FOSTERFS_GUARDED_BY(write_mutex_);
  std::function<void(Lsn)> before_flush_ FOSTERFS_GUARDED_BY(write_mutex_);
  PageId cursor_ FOSTERFS_GUARDED_BY(write_mutex_);
  uint64_t pages_written_ FOSTERFS_GUARDED_BY(write_mutex_) = 0;
  std::vector<Written> unflushed_ FOSTERFS_GUARDED_BY(write_mutex_);
  std::vector<NodeVersion> unflushed_nodes_ FOSTERFS_GUARDED_BY(write_mutex_);

  Mutex mutex_{LockRank::kUnanchored};
  std::deque<NodeVersion> unanchored_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs
