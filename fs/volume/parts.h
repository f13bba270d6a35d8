#pragma once

#include "fs/engine/admission.h"
#include "fs/engine/member_loader.h"
#include "fs/history/archive_budget.h"
#include "fs/history/history.h"
#include "fs/members/archive_filler.h"
#include "fs/members/log_replacer.h"
#include "fs/volume/volume.h"
#include "restore/restorer.h"

namespace fosterfs {

// The parts of an open volume, wired together. Making it analyses the log, and writes nothing.
struct VolumeParts {
  VolumeParts(Members found, const VolumeOptions& options, const Runtime& runtime);

  // Begins a new epoch, after which the log takes records. `owner` outlives the engine's last use.
  void start(wal::LogOwner& owner);
  // Checks that each log device is still there, and mends its superblock.
  void probe_log();
  // Durably gives the volume these features. Nothing may rely on one before this has returned.
  void use_features(Features wanted);
  // Leaves nothing to redo, anchor or archive.
  void quiesce();

  EventSink& events;
  const Clock& clock;
  wal::Membership membership;
  const Superblock opened_as;  // for what never changes
  wal::Layout layout;
  wal::CheckpointSlots slots;
  wal::Checkpoint checkpoint;  // the one that analysis began with, emptied once it is used
  wal::PageTable table;
  wal::Log log;
  Arbiter arbiter{membership, log};
  ArchiveMember archive;
  DataMember data;
  const restore::Rebuilder rebuilder;
  restore::PageReader reader;
  MemberLoader loader;
  BufferPool pool;
  WriteBack write_back;
  const PageContext context;
  TreeStore store;
  Restart restart;
  restore::Restorer restorer;
  LogKeeper keeper;
  LogReplacer log_replacer;
  ArchiveFiller archive_filler;
  ArchiveBudget budget;
  History history;
  HostRoom host_room{context, store.space(), data};
  Admission admission;
  const std::optional<archive::Point> as_of;
};

}  // namespace fosterfs
