#include "fs/offline/lost_log.h"

#include "archive/backup/backup.h"
#include "fs/history/past.h"
#include "fs/members/empty_log.h"
#include "fs/members/record.h"
#include "fs/members/standing.h"
#include "fs/volume/parts.h"

namespace fosterfs {
namespace {

// The lost log may have counted on since any other member heard from it. The new one must seem
// newer if that comes back.
constexpr uint64_t kGenerationLeap = 1U << 10U;
constexpr uint64_t kEpochLeap = 1U << 10U;

// Returns false unless the device holds a sound node at that page.
bool read_node(Device& data, const Superblock& volume, PageId page, MutableBytes into) {
  if (page.value() >= volume.data_pages) return false;
  try {
    data.read_at(page.value() * kPageSize, into);
  } catch (const Error& error) {
    if (error.code() != EIO) throw;
    return false;
  }
  return Node(into).is_sound_copy_of(page, volume.volume.seed());
}

// Every change that is written back is anchored up to a root within seconds (rule D5).
Lsn newest_root(Device& data, const Superblock& volume) {
  const AlignedBuffer page(kPageSize);
  Lsn newest;
  for (const TreeId tree : {TreeId::kFiles, TreeId::kFreeSpace}) {
    if (!read_node(data, volume, Descent::root_of(tree), page.bytes())) continue;
    newest = std::max(newest, Node(page.bytes()).lsn());
  }
  return newest;
}

// What the page table must list by rule D5: the roots, and the nodes that are newer than their
// parents expect. `read` returns false for a node that is to be left out.
std::vector<wal::PageState> find_unanchored(const Superblock& volume,
                                            FunctionRef<bool(PageId, MutableBytes)> read) {
  std::vector<wal::PageState> states;
  std::vector<ChildRef> left{{Descent::root_of(TreeId::kFiles)},
                             {Descent::root_of(TreeId::kFreeSpace)}};
  const AlignedBuffer page(kPageSize);
  // Nodes of different ages may point in a circle, which the first bound ends.
  for (uint64_t seen = 0; seen < volume.data_pages && !left.empty(); ++seen) {
    const ChildRef ref = left.back();
    left.pop_back();
    if (!read(ref.page, page.bytes())) continue;
    const Node node(page.bytes());
    if (node.lsn() < ref.bound) continue;
    if (node.lsn() > ref.bound) {
      states.push_back(
          {ref.page, node.lsn(), node.lsn(), PageKind::kTree, wal::Stage::kUnanchored});
    }
    if (node.fences().foster.page) left.push_back(node.fences().foster);
    for (size_t slot = 0; node.level() > 0 && slot < node.count(); ++slot) {
      left.push_back(node.child(slot));
    }
  }
  std::ranges::sort(states, {}, &wal::PageState::page);
  states.erase(std::unique(states.begin(), states.end()), states.end());
  return states;
}

Superblock read_data_superblock(Device& data) {
  Superblock found = read_superblock(data).newest;
  if (found.role == Role::kData) return found;
  fail(EMEDIUMTYPE, "{} is a volume's {}, not its data device", data.path(), role_name(found.role));
}

// The newer of what the two members know of the volume.
Superblock newest_description(Device& data, archive::Snapshot& snapshot) {
  const Superblock own = read_data_superblock(data);
  const Superblock identity = archive::read_identity(snapshot);
  if (own.volume != identity.volume) {
    fail(EMEDIUMTYPE, "{} is the archive of another volume than {}", snapshot.path(), data.path());
  }
  const Superblock archived = snapshot.archive().volume();
  Superblock volume = own.sequence > archived.sequence ? own : archived;
  const auto require_listed = [&](const Superblock& member, const std::string& path) {
    const Member& listed = volume.member(member.role);
    if (listed.generation == member.generation && listed.state != MemberState::kFailed) return;
    fail(ESTALE, "{} is stale: it is no longer the volume's {}", path, role_name(member.role));
  };
  require_listed(own, data.path());
  require_listed(identity, snapshot.path());
  volume.data_pages = std::min(volume.data_pages, data.size() / kPageSize);
  volume.rescued_through = {};
  volume.epoch = std::max(own.epoch, archived.epoch);
  volume.features = own.features | identity.features | archived.features;
  require_writable(volume.features, data.path());
  return volume;
}

void list_only_log(Superblock& volume, const std::string& path) {
  std::erase_if(volume.members, [](const Member& member) { return member.role == Role::kLog; });
  volume.members.insert(std::ranges::find(volume.members, Role::kArchive, &Member::role),
                        {Role::kLog, MemberState::kCurrent, ++volume.last_generation, path});
}

}  // namespace

LogRenewal::LogRenewal(Device& data, std::shared_ptr<FileStore> archive, const Runtime& runtime)
    : data_(data) {
  const auto snapshot = std::make_shared<archive::Snapshot>(std::move(archive));
  if (snapshot->archive().has_damage()) {
    fail(kDamaged, "the archive cannot stand in for the log: {}",
         snapshot->archive().problems().front());
  }
  volume_ = newest_description(data, *snapshot);
  end_ = snapshot->archive().point_at(WallTime::max()).value_or(end_);
  end_.lsn = snapshot->archive().end();

  VolumeParts past(members_as_of(snapshot, end_),
                   {.cache_bytes = kMinCacheBytes, .read_only = true, .as_of = end_}, runtime);
  past.store.space().load();
  if (past.store.space().end_of_use() > volume_.data_pages) {
    fail(EINVAL, "{} is too small for what the archive holds; use `fosterfs restore`", data.path());
  }
  volume_.restore_pages = std::min(past.store.space().high_water(), volume_.data_pages);
  volume_.member(Role::kData).state = MemberState::kRestoring;
  volume_.member(Role::kData).path = data.path();
  // Like the present device, it may be behind the archive's end or ahead of it.
  if (volume_.former_data) volume_.former_data->state = MemberState::kFailed;
  volume_.member(Role::kArchive).state = MemberState::kCurrent;
  volume_.member(Role::kArchive).path = snapshot->path();
  archived_ = standing_of_archive(snapshot->archive());
  compare_data_with_archive();
  checkpoint_ = {.begin = {end_.lsn}, .archived = end_.lsn};
  checkpoint_.pages = find_unanchored(volume_, [&](PageId page, MutableBytes into) {
    if (past.rebuilder.rebuild(page, Lsn::max(), into).kind == PageKind::kTree) return true;
    fail(kDamaged, "{} holds no node at page {}", snapshot->path(), page);
  });
}

void LogRenewal::compare_data_with_archive() {
  const Standing standing = standing_of_data(data_, read_data_superblock(data_));
  const Lsn reached = std::max(standing.reached, newest_root(data_, volume_) + 1);
  data_has_parted_ = kinship(standing, archived_) == Kinship::kParted;
  data_is_ahead_ = data_has_parted_ || reached > end_.lsn;
  // The volume goes on from the archive's end, so the mounts after that are no longer its own.
  if (data_has_parted_) volume_.lineage = archived_.lineage;
  std::erase_if(volume_.lineage, [&](const MountStamp& stamp) { return stamp.begin > end_.lsn; });
  // The next mount skips a lap of the ring for each epoch since the checkpoint's, which is zero.
  // That takes it past the LSNs that the lost log may have issued (rule D4).
  if (reached > end_.lsn) volume_.epoch += (reached - end_.lsn) / wal::Layout(volume_).ring_bytes();
  volume_.epoch += kEpochLeap;
}

bool LogRenewal::supersedes(Device& old_log) const {
  const Superblock own = read_superblock(old_log).newest;
  const Standing standing = standing_of_log(old_log, own);
  return own.volume == volume_.volume && standing.reached && standing.reached <= end_.lsn &&
         kinship(archived_, standing) == Kinship::kNewer;
}

uint64_t LogRenewal::least_log_bytes() const {
  Superblock volume = volume_;
  volume.log_bytes = wal::Layout::kMinLogBytes;
  while (volume.log_bytes < volume_.log_bytes &&
         wal::Layout(volume).max_table_entries() < checkpoint_.pages.size()) {
    volume.log_bytes += kMiB;
  }
  return std::min(volume.log_bytes, volume_.log_bytes);
}

void LogRenewal::run(Device& log, uint64_t log_salt) {
  if (log.size() < least_log_bytes()) {
    fail(EINVAL, "{} is too small: it holds {} bytes but the log needs {}", log.path(), log.size(),
         least_log_bytes());
  }
  Superblock volume = volume_;
  volume.log_bytes = std::min(volume_.log_bytes, round_down(log.size(), kPageSize));
  // It takes more laps of a smaller ring to skip the same LSNs (rule D4).
  volume.epoch *= divide_up(wal::Layout(volume_).ring_bytes(), wal::Layout(volume).ring_bytes());
  add_stamp(volume, random_number(), end_.lsn);
  volume.sequence += archive::kRenewalLeap;
  volume.last_generation += kGenerationLeap;
  volume.log_salt = log_salt;
  list_only_log(volume, log.path());
  encode_superblock(volume);  // refuses a path that is too long
  write_empty_log(log, wal::superblock_for(volume, Role::kLog), checkpoint_);
  write_superblock(data_, wal::superblock_for(volume, Role::kData));
}

Members members_of_data_alone(std::shared_ptr<Device> data) {
  Superblock volume = read_data_superblock(*data);
  volume.data_pages = data->size() / kPageSize;  // it may have grown since
  list_only_log(volume, "(none)");
  mark_failed(volume, Role::kArchive);
  wal::Checkpoint checkpoint;
  // The log that is made up here must not seem older than the device.
  const Lsn reached = standing_of_data(*data, volume).reached;
  checkpoint.begin.lsn = std::max(checkpoint.begin.lsn, Lsn(round_up(reached.value(), kPageSize)));
  checkpoint.pages = find_unanchored(
      volume, [&](PageId page, MutableBytes into) { return read_node(*data, volume, page, into); });
  checkpoint.pages.resize(
      std::min(checkpoint.pages.size(), wal::Layout(volume).max_table_entries()));
  for (const wal::PageState& state : checkpoint.pages) {
    const Lsn beyond(round_up(state.last.value() + 1, kPageSize));
    checkpoint.begin.lsn = std::max(checkpoint.begin.lsn, beyond);
  }
  return {.data = std::move(data), .log = log_in_memory(volume, checkpoint)};
}

}  // namespace fosterfs
