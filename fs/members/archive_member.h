// The archive, through its whole life:
//
//   current --give up--> failed --replace--> restoring --seeded--> current
//
// An archive that does not answer, or takes no runs, stays current until it holds up the log, so it
// can come back. Without one, the log is kept for the dirty pages alone, whose chains start in it
// (rule D6). decide() says whether it may be given up.
#pragma once

#include <variant>

#include "fs/engine/archive_sink.h"
#include "fs/members/arbiter.h"
#include "src/io/retry.h"
#include "src/io/runtime.h"

namespace fosterfs {

// Thread-safe.
class ArchiveMember final : public ArchiveSink {
 public:
  // A failing archive that holds up the log gets `patience` to come back.
  ArchiveMember(wal::Membership& membership, wal::Log& log, Arbiter& arbiter,
                const Runtime& runtime, const archive::Tuning& tuning = {}, Duration patience = {});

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
  Pointer former() const override;
  // Runs what adds runs or changes marks. No move_to() ends meanwhile. Throws EIO as require()
  // does.
  void with_writer(FunctionRef<void(archive::Archive&)> action);
  // Durably adds them to the identity of the archive, if there is one.
  void add_features(Features features);

  void archive_run() override;
  uint64_t reserve() const override;
  std::optional<Error> stall() const override;
  bool await_or_give_up() override;
  // Whether the pause after the last failure is over.
  bool is_retry_due() const;

  // Checks that it still answers and has its files. What it finds shows in problem().
  void probe();
  // Why it is not a whole and growing copy, if it is not.
  std::string problem() const { return finding().problem; }
  MemberState state() const;

  // Copies a sound archive to `store`, history and marks too, and makes that the archive. It goes
  // on from a copy that is there and verifies, and overwrites any other. Returns false if the
  // archive is not sound. Until the very end, a failure or a crash leaves the old one in charge.
  bool move_to(std::shared_ptr<FileStore> store);

  // These two throw EBUSY if decide() refuses them.
  void give_up(const std::string& reason);
  // Makes `store` the archive, overwriting it. It is restoring until seeded(), and so long the old
  // one is still read, if it answers. The caller has verified the data device, if decide() asked
  // for that.
  void replace(std::shared_ptr<FileStore> store);

  // Whether the last fill or mend had to leave out pages that are in use. Its files are then sound,
  // but it cannot stand in for the data device. This is kept in the archive, so that the next mount
  // looks for those pages again.
  bool lacks_pages() const { return lacks_pages_; }
  void set_lacks_pages(bool lacks);

  // For the one seeder. Empties the store of a restoring archive, and returns an archive on it that
  // is not yet in use. Returns null if the last one must first be let go of, or none is restoring.
  Pointer begin_afresh();
  // Each does nothing if the archive was given up or replaced since begin_afresh().
  void attach(const Pointer& fresh);
  void seeded(const Pointer& fresh);

 private:
  struct Absent {
    std::string why;
  };
  struct Filling {
    std::shared_ptr<FileStore> store;
    Pointer former;
    std::weak_ptr<archive::Archive> wanted;  // what begin_afresh() made on this store
    Pointer archive;                         // the same, once it takes the log
  };
  struct InService {
    std::shared_ptr<FileStore> store;
    Pointer archive;
  };
  using State = std::variant<Absent, Filling, InService>;

  // How the present archive has answered of late.
  struct Trouble {
    std::optional<Error> silence;  // of the last probe
    std::optional<Error> stall;    // of the last attempt to publish a run
    Backoff backoff;
  };

  State snapshot() const;
  Arbiter::Finding<ArchiveHealth> finding() const;
  std::shared_ptr<FileStore> present_store() const;
  void enter(State next);
  void note_progress();
  void note_failure(const Error& error);

  wal::Membership& membership_;
  wal::Log& log_;
  Arbiter& arbiter_;
  const Clock& clock_;
  EventSink& events_;
  const archive::Tuning tuning_;
  const Duration patience_;
  bool rescue_is_needless_ = false;
  std::atomic<bool> lacks_pages_ = false;

  Mutex write_mutex_{LockRank::kArchiveWrite};
  Mutex change_mutex_{LockRank::kArchiveChange};
  // Its store may be emptied again only when nobody holds it.
  std::weak_ptr<archive::Archive> last_fresh_ FOSTERFS_GUARDED_BY(change_mutex_);
  mutable Mutex mutex_{LockRank::kArchiveState};
  State state_ FOSTERFS_GUARDED_BY(mutex_);
  Trouble trouble_ FOSTERFS_GUARDED_BY(mutex_);
};

// As wal::StandIn, from the archive that a mount has found, if any.
Lsn note_archived(FileStore* store, const Superblock& volume, Lsn from, wal::PageTable& table);

}  // namespace fosterfs
