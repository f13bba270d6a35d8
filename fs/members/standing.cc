#include "fs/members/standing.h"

#include "fs/members/progress_note.h"
#include "src/page/node.h"
#include "wal/analysis.h"

namespace fosterfs {

Lsn lsn_of_node(Device& data, const VolumeId& volume, PageId page) {
  const AlignedBuffer buffer(kPageSize);
  try {
    data.read_at(page.value() * kPageSize, buffer.bytes());
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    return {};
  }
  const Node node(buffer.bytes());
  return node.is_sound_copy_of(page, volume.seed()) ? node.lsn() : Lsn();
}

Standing standing_of_data(Device& data, const Superblock& own, std::span<const MountStamp> known) {
  const std::optional<ProgressNote> note = read_progress_note(data, own.volume);
  if (!note) return Standing::of(own);
  if (!own.lineage.empty() && note->mount == own.lineage.back()) {
    return Standing::of(own, note->reached);
  }
  // The device has lost a write of its superblock.
  if (note->mount.epoch > own.epoch && std::ranges::find(known, note->mount) != known.end()) {
    return {note->mount.epoch, {note->mount}, note->reached};
  }
  return Standing::of(own);
}

Standing standing_of_log(Device& log, const Superblock& own) try {
  const wal::Layout layout(own);
  const wal::Checkpoint checkpoint = wal::CheckpointSlots(log, layout).load();
  wal::PageTable unused;
  return Standing::of(own, wal::analyse(log, layout, checkpoint, unused).end.lsn);
} catch (const Error& error) {
  if (error.is_shortage()) throw;
  return Standing::of(own);
}

Standing standing_of_archive(const archive::Archive& archive) {
  const Superblock volume = archive.latest_volume();
  Standing standing = Standing::of(volume);
  // A mount first archives what earlier ones left in the log. Until the archive has caught up, it
  // holds nothing of that mount, and a renewed log will not list it.
  while (!standing.lineage.empty() && standing.lineage.back().begin > archive.end()) {
    standing.epoch = std::max<uint64_t>(standing.lineage.back().epoch, 1) - 1;
    standing.lineage.pop_back();
  }
  // With the newest run's superblock lost, the archive would seem to have overrun an earlier mount.
  if (archive.has_damage()) return standing;
  // What a rescue holds beyond the durable log was never acknowledged.
  standing.reached = volume.rescued_through ? volume.rescued_through : archive.end();
  return standing;
}

}  // namespace fosterfs
