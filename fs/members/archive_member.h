// The archive, through its whole life:
//
//   current --give up--> failed --replace--> restoring --seeded--> current
//
// An archive that merely takes no runs is stalled, and stays current until the log is full. Without
// one, the log is kept for the dirty pages alone, whose chains start in it (rule D6).
#pragma once

#include "restore/copies.h"
#include "src/io/runtime.h"
#include "wal/log.h"
#include "wal/membership.h"

namespace fosterfs {

// Thread-safe.
class ArchiveMember final : public restore::ArchiveCopy {
 public:
  static constexpr unsigned kFailuresOfTheDead = 3;

  ArchiveMember(wal::Membership& membership, wal::Log& log, EventSink& events,
                const archive::Tuning& tuning = {});

  // Takes the store that the mount found, or none. Writes nothing. Throws if the volume has a
  // current archive and this is another, or one that does not reach `archived`.
  void open(std::shared_ptr<FileStore> store, archive::Access access, Lsn archived,
            Lsn until = Lsn::max());
  // Before the log is writable: readies the archive, and says in `volume` what open() found.
  void recover();
  void describe(Superblock& volume) const;

  Pointer get() const override;
  Pointer require() const override;
  bool is_whole() const override { return state() == MemberState::kCurrent; }
  // Likewise, for what adds runs or changes marks. No move_to() ends meanwhile.
  void change(FunctionRef<void(archive::Archive&)> action);
  // How the last attempt to publish a run went.
  void note_progress();
  void note_failure(const Error& error);
  bool stalled() const;
  // Whether it has failed again and again, and not for lack of space.
  bool seems_dead() const;
  // Why it is not a whole and growing copy, if it is not.
  std::string problem() const;
  MemberState state() const;

  // Copies a sound archive to `store`, history and marks too, and makes that the archive. It goes
  // on from a copy that is there and verifies, and overwrites any other. Returns false if the
  // archive is not sound. Until the very end, a failure or a crash leaves the old one in charge.
  bool move_to(std::shared_ptr<FileStore> store);

  // These two throw EBUSY unless the data device is current.
  void give_up(const std::string& reason);
  // Makes `store` the archive, overwriting it. It is restoring until seeded().
  void replace(std::shared_ptr<FileStore> store);

  // For the one seeder. Empties the store of a restoring archive, and returns an archive on it that
  // is not yet in use. Returns null if the last one must first be let go of, or none is restoring.
  Pointer begin_afresh();
  // Each does nothing if the archive was given up or replaced since begin_afresh().
  void attach(const Pointer& fresh);
  void seeded(const Pointer& fresh);

 private:
  void detach(std::shared_ptr<FileStore> store, const std::string& why);

  wal::Membership& membership_;
  wal::Log& log_;
  EventSink& events_;
  const archive::Tuning tuning_;
  bool rescue_is_needless_ = false;

  // Locked in this order.
  Mutex write_mutex_;
  Mutex change_mutex_;
  std::weak_ptr<archive::Archive> fresh_ FOSTERFS_GUARDED_BY(change_mutex_);
  bool fresh_is_wanted_ FOSTERFS_GUARDED_BY(change_mutex_) = false;
  mutable Mutex mutex_;
  std::shared_ptr<FileStore> store_ FOSTERFS_GUARDED_BY(mutex_);
  Pointer archive_ FOSTERFS_GUARDED_BY(mutex_);
  std::string absence_ FOSTERFS_GUARDED_BY(mutex_);
  std::optional<Error> stall_ FOSTERFS_GUARDED_BY(mutex_);
  unsigned failures_ FOSTERFS_GUARDED_BY(mutex_) = 0;
};

// As wal::StandIn, from the archive that a mount has found, if any.
Lsn note_archived(FileStore* store, const Superblock& volume, Lsn from, wal::PageTable& table);

}  // namespace fosterfs
