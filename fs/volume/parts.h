#pragma once

#include "fs/engine/log_keeper.h"
#include "fs/engine/member_loader.h"
#include "fs/engine/tree_store.h"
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
  // As LogOwner::make_room.
  void make_room(wal::LogOwner::Shortage shortage);
  // Checks that the devices are still there, and mends their superblocks.
  void probe();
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
  History history;
  const std::optional<archive::Point> as_of;
};

}  // namespace fosterfs
