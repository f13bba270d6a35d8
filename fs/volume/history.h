#pragma once

#include <atomic>

#include "archive/history.h"
#include "src/base/sync.h"

namespace fosterfs {

struct Engine;
struct Superblock;

archive::Retention retention_of(const Superblock& volume, WallTime now);

// The past of an open, writable volume: its marks, and how much of it is kept. Thread-safe; callers
// hold no latch.
class History {
 public:
  History(Engine& engine, const Clock& clock) : engine_(engine), clock_(clock) {}

  // Names the state after all earlier changes. These four are durable on return.
  void add_mark(const std::string& name);
  void remove_mark(const std::string& name);
  void set_retention(std::chrono::seconds retain);
  // Zero for none.
  void set_limit(uint64_t bytes);

  // Stops archiving, merging and folding in the background, until the log is nearly full.
  void pause() { paused_ = true; }
  void resume() { paused_ = false; }
  bool paused() const { return paused_; }

  // Each does a bounded piece of folding, or returns false: of what it pays to fold now, or of all
  // that had expired at `time`.
  bool fold_some();
  bool compact_some(WallTime time);

  // For a change that does not free space. If the archive is full, it gives up history, and throws
  // ENOSPC if that is not enough.
  void admit_change();

 private:
  Engine& engine_;
  const Clock& clock_;
  std::atomic<bool> paused_ = false;
  Mutex room_mutex_;
};

}  // namespace fosterfs
