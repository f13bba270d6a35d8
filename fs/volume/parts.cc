#include "fs/volume/parts.h"

#include "fs/members/lineage_check.h"
#include "fs/members/progress_note.h"
#include "fs/members/record.h"

namespace fosterfs {
namespace {

// Each round anchors one more level of the trees.
constexpr int kMaxQuiesceRounds = 4 * Node::kMaxLevel;

std::vector<std::shared_ptr<Device>> checked_logs(const Members& found, const Clock& clock) {
  std::vector<std::shared_ptr<Device>> logs = found.logs();
  require_one_lineage(logs, clock);
  return logs;
}

// It uses only the parts that are made before the log.
wal::LogEnd analyse(VolumeParts& engine, FileStore* archive) {
  wal::Mirror& device = engine.membership.mirror();
  Lsn damage;
  const wal::LogEnd found =
      wal::analyse(device, engine.layout, engine.checkpoint, engine.table, [&](Lsn from) {
        damage = from;
        return note_archived(archive, engine.opened_as, from, engine.table);
      });
  if (damage) {
    engine.events.report(Severity::kWarning,
                         fmt::format("{} is damaged at LSN {}; the archive holds those changes, so "
                                     "none is lost",
                                     device.path(), damage));
  }
  return found;
}

}  // namespace

VolumeParts::VolumeParts(Members found, const VolumeOptions& options, const Runtime& runtime)
    : events(runtime.events),
      clock(runtime.clock),
      membership(checked_logs(found, clock), &events),
      opened_as(membership.current()),
      layout(opened_as),
      slots(membership.mirror(), layout),
      checkpoint(slots.load()),
      log(membership.mirror(), layout, analyse(*this, found.archive.get()), table, clock),
      archive(membership, log, arbiter, runtime, options.archive, options.patience),
      data(membership, log, arbiter, archive, runtime,
           checked_against_log(found.open_former, membership, log), options.restore),
      rebuilder(log, archive),
      reader(opened_as, data, rebuilder, table, clock, events),
      loader(reader, log),
      pool(options.cache_bytes, loader, table),
      write_back(opened_as, pool, log, table, data),
      context{pool, write_back, log, table},
      store(context, reader, opened_as.data_pages),
      restart(context, data, clock,
              options.warm_restart ? std::move(checkpoint.hot_pages) : std::vector<PageId>()),
      restorer(opened_as, data, log, table, archive, store.space(), clock, events),
      keeper(context, slots, archive, data, restart),
      log_replacer(context, reader, store, keeper, slots, membership, data, archive, runtime),
      archive_filler(context, reader, store, keeper, membership, data, archive, runtime,
                     options.find_refs),
      budget(log, keeper, store.space(), membership, archive, runtime),
      history(log, keeper, membership, archive, budget, clock),
      admission(context, store, keeper, restart, data, archive, budget, host_room, clock,
                options.patience),
      as_of(options.as_of) {
  if (!options.read_only) require_writable(opened_as.features, membership.mirror().path());
  if (log.last_epoch() > opened_as.epoch) {
    fail(kDamaged, "{}: the log's superblock is older than its records",
         membership.mirror().path());
  }
  const auto access = options.read_only ? archive::Access::kReadOnly : archive::Access::kReadWrite;
  // The log of a past volume is made up, and ends before its archive does.
  if (!as_of) {
    check_against_log(found, {membership.mirror().path(), opened_as, log.closed_end(), table},
                      access, clock);
  }
  archive.open(std::move(found.archive), access, checkpoint.archived,
               as_of ? as_of->lsn : Lsn::max());
  if (!as_of) data.open(std::move(found.data), found.data_problem, checkpoint, access);
  checkpoint = {};
}

void VolumeParts::start(wal::LogOwner& owner) {
  // A killed daemon leaves its last writes in the caches. What analysis saw must stay.
  membership.mirror().flush();
  archive.recover();
  membership.update([&](Superblock& volume) {
    ++volume.epoch;
    add_stamp(volume, random_number(), log.closed_end());
    if (volume.counting_since == 0) volume.counting_since = volume.epoch;
    archive.describe(volume);
  });
  write_back.before_each_flush(
      [writer = ProgressWriter(data, opened_as.volume, membership.current().lineage.back())](
          Lsn newest) mutable { writer.note(newest); });
  slots.mend();
  log.start(membership.current().epoch, keeper.needed_tail(), owner);
  data.start();
}

void VolumeParts::probe_log() {
  try {
    if (log.writable()) membership.mend();
  } catch (const Error& error) {
    if (!error.is_shortage()) log.fail(error);
  }
}

void VolumeParts::use_features(Features wanted) {
  log.require_writable();
  if (!membership.current().features.contains(wanted)) {
    record_members(membership, log,
                   [&](Superblock& volume) { volume.features = volume.features | wanted; });
  }
  // The data device and the archive can each be opened without the log, so they must say so too.
  data.probe();
  archive.add_features(wanted);
}

void VolumeParts::quiesce() {
  log.flush_all();
  while (restart.redo_some()) {
  }
  for (int round = 0; round < kMaxQuiesceRounds; ++round) {
    write_back.clean_all();
    while (store.anchor_some()) {
    }
    if (pool.dirty_count() == 0 && table.oldest_image() == Lsn::max()) break;
  }
  log.flush_all();
  log.seal();
  // The checkpoint comes first too, so that a failing archive leaves nothing to redo.
  keeper.checkpoint();
  keeper.archive_all();
  keeper.checkpoint();
}

}  // namespace fosterfs
