#pragma once

#include <atomic>
#include <memory>

#include "fs/engine/log_keeper.h"
#include "fs/engine/tree_store.h"
#include "fs/members/data_member.h"
#include "src/base/sync.h"
#include "src/page/node.h"
#include "src/page/redo.h"

namespace fosterfs {

// Gives the archive a new base from the data device, by a verified walk of both trees, while the
// volume is in use. That fills a new archive, and mends a damaged one. A mended archive loses its
// history, so it is left for the operator to replace if it has marks, or if pages are lost.
// Thread-safe.
class ArchiveFiller {
 public:
  // Without `find_refs` it does nothing.
  ArchiveFiller(const PageContext& context, restore::PageReader& reader, TreeStore& store,
                LogKeeper& keeper, wal::Membership& membership, DataMember& data,
                ArchiveMember& archive, const Runtime& runtime, RefFinder find_refs);
  ~ArchiveFiller();

  bool is_able() const { return find_refs_ != nullptr; }
  // Does a bounded piece of work. Returns false if there is none.
  bool step();
  struct Progress {
    uint64_t done_bytes = 0;
    uint64_t total_bytes = 0;
  };
  Progress progress() const { return {done_bytes_, total_bytes_}; }

 private:
  struct Work;

  bool is_wanted() const FOSTERFS_REQUIRES(mutex_);
  std::unique_ptr<Work> begin();
  // Returns false when the archive is complete.
  bool advance(Work& work) FOSTERFS_REQUIRES(mutex_);
  void copy_leaf(Work& work);
  void copy_data(Work& work, const Node& leaf);
  void copy_moved(Work& work);
  // For a page that a plain read of the device did not give.
  void copy_suspect(Work& work, KeyView key, const DataRef& ref);
  void add(Work& work, const PageVersion& version, ByteView bytes);
  std::vector<DataRef> refs_of(KeyView key, ByteView value) const;

  const PageContext& context_;
  restore::PageReader& reader_;
  TreeStore& store_;
  LogKeeper& keeper_;
  wal::Membership& membership_;
  DataMember& data_;
  ArchiveMember& archive_;
  const Clock& clock_;
  EventSink& events_;
  const RefFinder find_refs_;
  std::atomic<uint64_t> done_bytes_ = 0;
  std::atomic<uint64_t> total_bytes_ = 0;
  Mutex mutex_;
  std::unique_ptr<Work> work_ FOSTERFS_GUARDED_BY(mutex_);
  unsigned failures_ FOSTERFS_GUARDED_BY(mutex_) = 0;
};

}  // namespace fosterfs
