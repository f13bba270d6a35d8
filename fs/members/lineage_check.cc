#include "fs/members/lineage_check.h"

#include "archive/backup/backup.h"
#include "fs/engine/tree/descent.h"
#include "fs/members/standing.h"
#include "src/io/retry.h"
#include "wal/log_choice.h"

namespace fosterfs {
namespace {

using archive::Access;

// What a mount has found in the place of the data device or of the archive.
struct Finding {
  std::string path;
  Features features;
  Kinship kinship = Kinship::kFits;
  bool is_whole = false;  // it is the volume's current member, and is not being filled

  bool serves_alone = false;  // it is a data device that was whole when it was last used

  bool is_refused() const { return has_own_changes(kinship); }
  bool is_usable() const { return is_whole && kinship == Kinship::kFits; }
};

// Whether the error says nothing against the member, which may then not go unchecked.
bool stops_the_check(const Error& error) { return error.code() == ENOTSUP || error.is_shortage(); }

// None if the device is no member, which the part that opens it reports.
std::optional<Superblock> peek(Device& device, const Clock& clock) try {
  return with_retries(clock, [&] { return read_superblock(device).newest; });
} catch (const Error& error) {
  if (stops_the_check(error)) throw;
  return std::nullopt;
}

// The roots are the only evidence that a mount by format 1 leaves.
Kinship judge_by_roots(Device& data, Standing standing, const AnalysedLog& log) {
  // A stamped device whose roots are newer than its stamp has merely lost a write.
  const bool was_never_stamped = standing.lineage.empty() && log.table.pending() == 0;
  for (const TreeId tree : {TreeId::kFiles, TreeId::kFreeSpace}) {
    const PageId root = Descent::root_of(tree);
    const Lsn found = lsn_of_node(data, log.superblock.volume, root);
    if (!found) continue;
    if (found >= log.end) return Kinship::kNewer;
    const std::optional<wal::PageState> expected = log.table.find(root);
    if (expected && found > expected->last) return Kinship::kParted;
    if (was_never_stamped) standing.reached = std::max(standing.reached, found + 1);
  }
  return kinship(standing, Standing::of(log.superblock, log.end));
}

Kinship judge_data(Device& data, const Superblock& own, const AnalysedLog& log) {
  const Superblock& volume = log.superblock;
  const Member& listed = volume.member(Role::kData);
  const bool knows_later_members =
      own.sequence > volume.sequence || own.generation > volume.last_generation;
  if (own.generation != listed.generation) {
    return knows_later_members ? Kinship::kNewer : Kinship::kFits;
  }
  const bool is_restoring = listed.state == MemberState::kRestoring;
  // A renewal of the log has given up what the device holds, and crashed before it could say so.
  if (is_restoring &&
      own.sequence / archive::kRenewalLeap < volume.sequence / archive::kRenewalLeap) {
    return Kinship::kFits;
  }
  const Standing standing = standing_of_data(data, own, volume.lineage);
  const Kinship by_stamps = kinship(standing, Standing::of(volume, log.end));
  if (has_own_changes(by_stamps)) return by_stamps;
  if (knows_later_members) return Kinship::kNewer;
  // Until it is restored, a device holds the roots of whatever it was used for before.
  return is_restoring ? by_stamps : judge_by_roots(data, standing, log);
}

Finding examine_data(Device& data, const AnalysedLog& log, const Clock& clock) {
  const std::optional<Superblock> own = peek(data, clock);
  if (!own || own->volume != log.superblock.volume || own->role != Role::kData) return {};
  const Member& listed = log.superblock.member(Role::kData);
  return {data.path(), own->features, judge_data(data, *own, log),
          own->generation == listed.generation && listed.state == MemberState::kCurrent,
          own->member(Role::kData).state == MemberState::kCurrent};
}

Finding examine_archive(FileStore& store, const AnalysedLog& log, const Clock& clock) try {
  const Member& listed = log.superblock.member(Role::kArchive);
  const Superblock identity = with_retries(clock, [&] { return archive::read_identity(store); });
  if (identity.volume != log.superblock.volume || identity.generation != listed.generation) {
    return {};
  }
  const Standing standing = with_retries(
      clock, [&] { return standing_of_archive(archive::Archive(store, Access::kReadOnly)); });
  const Kinship found = kinship(standing, Standing::of(log.superblock, log.end));
  // Mounts that change nothing add no runs, so a current archive may be of any age.
  return {store.path(), identity.features, has_own_changes(found) ? found : Kinship::kFits,
          listed.state == MemberState::kCurrent};
} catch (const Error& error) {
  if (stops_the_check(error)) throw;
  return {};  // The part that opens the archive reports it.
}

std::string choices_for(const Finding& data, const Finding& archive) {
  std::string choices;
  const auto offer = [&](bool applies, std::string_view choice) {
    if (applies) choices += fmt::format("; {}", choice);
  };
  offer(data.is_refused() && data.serves_alone,
        "mount the data device with -o nolog to copy its files out");
  offer(archive.is_refused() && archive.is_whole,
        "make a new volume of what the archive holds with `fosterfs restore ARCHIVE NEWDATA`");
  offer(archive.is_refused() && archive.is_whole && data.is_whole,
        "go on from the end of the archive with `fosterfs replace --role log DATA NEWLOG`");
  offer(data.is_refused() && archive.is_usable(),
        "or go on from the log and the archive with -o nodata, which leaves the data device and "
        "its changes out of the volume");
  offer(archive.is_refused() && data.is_usable(),
        "or go on from the log and the data device with -o noarchive, which leaves the archive and "
        "its changes out of the volume");
  return choices;
}

// Empty unless one of them has that kinship.
std::string name_members(const Finding& data, const Finding& archive, Kinship kinship) {
  std::string names = data.kinship == kinship ? "the data device " + data.path : "";
  if (archive.kinship != kinship) return names;
  return fmt::format("{}{}the archive {}", names, names.empty() ? "" : " and ", archive.path);
}

[[noreturn]] void refuse(const Finding& data, const Finding& archive, const std::string& log) {
  std::string problem;
  if (const std::string newer = name_members(data, archive, Kinship::kNewer); !newer.empty()) {
    problem = fmt::format("{} is stale: that log is older than {}, as after a return to a snapshot",
                          log, newer);
  }
  if (const std::string parted = name_members(data, archive, Kinship::kParted); !parted.empty()) {
    problem += (problem.empty() ? "" : "; ") + describe_parting("the log " + log, parted);
  }
  fail(ESTALE,
       "{}. Nothing was written. Name the members that belong together with -o log= and -o "
       "archive={}",
       problem, choices_for(data, archive));
}

}  // namespace

std::string describe_parting(const std::string& one, const std::string& other) {
  return fmt::format("{} comes from another copy of the volume than {}, and both copies were used",
                     one, other);
}

void require_one_lineage(const std::vector<std::shared_ptr<Device>>& logs, const Clock& clock) {
  if (logs.size() < 2) return;
  Device& first = *logs.front();
  Device& second = *logs.back();
  const std::optional<Superblock> one = peek(first, clock);
  const std::optional<Superblock> other = peek(second, clock);
  // The log is never read from a half that the other has given up.
  if (!one || !other || one->volume != other->volume || one->lineage == other->lineage ||
      !wal::lists_log(*one, other->generation) || !wal::lists_log(*other, one->generation)) {
    return;
  }
  if (kinship(standing_of_log(first, *one), standing_of_log(second, *other)) != Kinship::kParted) {
    return;
  }
  fail(ESTALE, "{}. Nothing was written. Move away the one whose changes you do not want",
       describe_parting("the log " + first.path(), "its mirror " + second.path()));
}

void check_against_log(Members& found, const AnalysedLog& log, Access access, const Clock& clock) {
  const Finding data = found.data ? examine_data(*found.data, log, clock) : Finding();
  const Finding archive = found.archive ? examine_archive(*found.archive, log, clock) : Finding();
  if (data.is_refused() || archive.is_refused()) refuse(data, archive, log.path);
  if (access == Access::kReadWrite) {
    require_writable(data.features, data.path);
    require_writable(archive.features, archive.path);
  }
  if (data.kinship != Kinship::kForgotten) return;
  found.data = nullptr;
  found.data_problem = fmt::format(
      "{} is stale: it has missed so many mounts that it cannot be told from the data device of "
      "another copy of the volume",
      data.path);
}

FormerOpener checked_against_log(FormerOpener open, const wal::Membership& membership,
                                 const wal::Log& log) {
  if (!open) return open;
  return [open = std::move(open), &membership, &log](const Member& former, bool writable) {
    std::shared_ptr<Device> device = open(former, writable);
    if (!device) return device;
    const Superblock own = read_superblock(*device).newest;
    const Standing standing = standing_of_data(*device, own, membership.current().lineage);
    // The log is looked at last, since both may be growing.
    if (kinship(standing, Standing::of(membership.current(), log.closed_end())) != Kinship::kFits) {
      fail(ESTALE, "{} is stale: it does not share the history of the volume's log",
           device->path());
    }
    return device;
  };
}

void require_backup_of(const archive::Archive& source, FileStore& destination) {
  Superblock identity;
  try {
    identity = archive::read_identity(destination);
  } catch (const Error& error) {
    if (stops_the_check(error)) throw;
    return;
  }
  const Superblock volume = source.volume();
  if (identity.volume != volume.volume) return;
  const archive::Archive backup(destination, Access::kReadOnly);
  require_writable(identity.features | backup.volume().features, destination.path());
  if (kinship(standing_of_archive(backup), standing_of_archive(source)) != Kinship::kParted) return;
  fail(EEXIST,
       "{} holds changes that this volume does not have, as a backup of another copy of it would; "
       "choose another directory",
       destination.path());
}

}  // namespace fosterfs
