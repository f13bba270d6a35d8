#pragma once

#include <atomic>

#include "archive/format/history.h"
#include "src/base/sync.h"

namespace fosterfs {

namespace archive {
class Archive;
}
namespace wal {
class Log;
class Membership;
}  // namespace wal
class ArchiveMember;
class LogKeeper;
struct Superblock;

archive::Retention retention_of(const Superblock& volume, WallTime now);

// The past of an open, writable volume: its marks, and how much of it is kept. Thread-safe; callers
// hold no latch.
class History {
 public:
  History(wal::Log& log, LogKeeper& keeper, wal::Membership& membership, ArchiveMember& archive,
          const Clock& clock)
      : log_(log), keeper_(keeper), membership_(membership), archive_(archive), clock_(clock) {}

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

  // For a change that does not free space. It pauses if the archiver is far behind. If the archive
  // is short of space, it folds and gives up history, and throws ENOSPC if the archive is still
  // full.
  void admit_change();

 private:
  void keep_pace(uint64_t lag);
  void make_room(archive::Archive& archive);

  wal::Log& log_;
  LogKeeper& keeper_;
  wal::Membership& membership_;
  ArchiveMember& archive_;
  const Clock& clock_;
  std::atomic<bool> paused_ = false;
  std::atomic<bool> archiving_ = false;
  std::atomic<uint64_t> paced_until_ = 0;  // an LSN
  Mutex pause_mutex_;
  Mutex room_mutex_;
};

}  // namespace fosterfs
