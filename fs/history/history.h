#pragma once

#include <atomic>

#include "archive/format/history.h"
#include "src/base/sync.h"

namespace fosterfs {

namespace wal {
class Log;
class Membership;
}  // namespace wal
class ArchiveBudget;
class ArchiveMember;
class LogKeeper;
struct Superblock;

archive::Retention retention_of(const Superblock& volume, WallTime now);

// The past of an open, writable volume: its marks, and how much of it is kept. Thread-safe; callers
// hold no latch.
class History {
 public:
  History(wal::Log& log, LogKeeper& keeper, wal::Membership& membership, ArchiveMember& archive,
          ArchiveBudget& budget, const Clock& clock)
      : log_(log),
        keeper_(keeper),
        membership_(membership),
        archive_(archive),
        budget_(budget),
        clock_(clock) {}

  // Names the state after all earlier changes. These four are durable on return.
  void add_mark(const std::string& name);
  void remove_mark(const std::string& name);
  void set_retention(std::chrono::seconds retain);
  // Zero for none.
  void set_limit(uint64_t bytes);

  // Stops archiving, merging and folding in the background, until the log is nearly full. No
  // change that follows its return is archived meanwhile, unless a request needs that.
  void pause();
  void resume() { paused_ = false; }
  bool paused() const { return paused_; }
  void archive_unless_paused();

  // Each does a bounded piece of folding, or returns false: of what it pays to fold now, or of all
  // that had expired at `time`.
  bool fold_some();
  bool compact_some(WallTime time);

 private:
  wal::Log& log_;
  LogKeeper& keeper_;
  wal::Membership& membership_;
  ArchiveMember& archive_;
  ArchiveBudget& budget_;
  const Clock& clock_;
  std::atomic<bool> paused_ = false;
  Mutex pause_mutex_{LockRank::kArchivePause};
};

}  // namespace fosterfs
