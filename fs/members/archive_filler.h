#pragma once

#include <atomic>
#include <memory>

#include "archive/mend/mender.h"
#include "fs/engine/log_keeper.h"
#include "fs/members/data_member.h"
#include "fs/members/page_walk.h"
#include "src/base/sync.h"
#include "src/io/retry.h"

namespace fosterfs {

// Gives the archive what it lacks of the pages in use, by a walk over the volume while that is in
// use. It fills a new archive, and mends a damaged one, which keeps its marks and its sound
// history. Thread-safe.
class ArchiveFiller {
 public:
  // Without `find_refs` it does nothing.
  ArchiveFiller(const PageContext& context, restore::PageReader& reader, TreeStore& store,
                LogKeeper& keeper, wal::Membership& membership, DataMember& data,
                ArchiveMember& archive, const Runtime& runtime, RefFinder find_refs);
  ~ArchiveFiller();

  bool is_able() const { return volume_.find_refs != nullptr; }
  // Does a bounded piece of work. Returns false if there is none, or if it pauses after a failure
  // or for a page that cannot be had now.
  bool step();

  struct Progress {
    uint64_t done_bytes = 0;
    uint64_t total_bytes = 0;
  };
  Progress progress() const { return {done_bytes_, total_bytes_}; }
  // What the last attempt met, if that was a lack of space and none has succeeded since. It does
  // not wait for a step.
  std::string lack_of_space() const;

 private:
  struct Work;
  enum class Outcome : uint8_t { kAdvanced, kMustWait, kDone };

  bool is_wanted() FOSTERFS_REQUIRES(mutex_);
  bool has_lost_page_returned() FOSTERFS_REQUIRES(mutex_);
  bool are_lost_pages_needless(const archive::Archive& archive) FOSTERFS_REQUIRES(mutex_);
  // Null if the archive is not ready for it.
  std::unique_ptr<Work> begin_fill();
  std::unique_ptr<Work> begin_mend() FOSTERFS_REQUIRES(mutex_);
  Outcome advance(Work& work) FOSTERFS_REQUIRES(mutex_);
  void note_progress(const Work& work);
  void end_walk(Work& work) FOSTERFS_REQUIRES(mutex_);
  void complete(Work& work) FOSTERFS_REQUIRES(mutex_);
  void forget_attempts() FOSTERFS_REQUIRES(mutex_);
  void note_failure(const Error& error) FOSTERFS_REQUIRES(mutex_);
  void set_lack_of_space(std::string what);

  const restore::Rebuilder rebuilder_;
  const PageWalk::Volume volume_;
  LogKeeper& keeper_;
  wal::Membership& membership_;
  DataMember& data_;
  ArchiveMember& archive_;
  const Clock& clock_;
  EventSink& events_;

  std::atomic<uint64_t> done_bytes_ = 0;
  std::atomic<uint64_t> total_bytes_ = 0;
  mutable Mutex lack_mutex_{LockRank::kArchiveState};
  std::string lack_of_space_ FOSTERFS_GUARDED_BY(lack_mutex_);

  Mutex mutex_{LockRank::kArchiveFill};
  std::unique_ptr<Work> work_ FOSTERFS_GUARDED_BY(mutex_);
  // The next four are about the archive of this generation, and start over with another.
  uint64_t generation_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  Backoff backoff_ FOSTERFS_GUARDED_BY(mutex_);
  archive::MendOptions next_mend_ FOSTERFS_GUARDED_BY(mutex_);
  bool is_announced_ FOSTERFS_GUARDED_BY(mutex_) = false;
  archive::HistoryLoss told_loss_ FOSTERFS_GUARDED_BY(mutex_);

  // What the last walk had to leave out, and when to look for it again.
  PageWalk::Lost lost_ FOSTERFS_GUARDED_BY(mutex_);
  Duration next_look_ FOSTERFS_GUARDED_BY(mutex_){};
};

}  // namespace fosterfs
