#include "fs/volume/engine.h"

namespace fosterfs {
namespace {

// Each round anchors one more level of the trees.
constexpr int kMaxQuiesceRounds = 4 * Node::kMaxLevel;

FileStore& checked_archive(FileStore& store, const Superblock& volume) {
  const Superblock found = archive::Archive::read_identity(store);
  if (found.volume != volume.volume) {
    fail(EMEDIUMTYPE, "{} is foreign: it is the archive of volume {}, not of {}", store.path(),
         found.volume.to_string(), volume.volume.to_string());
  }
  const uint64_t current = volume.member(Role::kArchive).generation;
  if (found.generation != current) {
    fail(ESTALE, "{} is stale: it has generation {}, and the volume's archive has {}", store.path(),
         found.generation, current);
  }
  return store;
}

}  // namespace

Engine::Engine(Members found, const VolumeOptions& options, EventSink& event_sink,
               const Clock& clock)
    : events(event_sink),
      log_device(std::move(found.log)),
      archive_store(std::move(found.archive)),
      membership(*log_device),
      opened_as(membership.current()),
      layout(opened_as),
      archive(checked_archive(*archive_store, opened_as),
              options.read_only ? archive::Access::kReadOnly : archive::Access::kReadWrite,
              options.archive),
      slots(*log_device, layout),
      checkpoint(slots.load()),
      log(*log_device, layout, wal::analyse(*log_device, layout, checkpoint, table), table, clock),
      data(membership, log, events, options.restore),
      rebuilder(log, archive),
      reader(opened_as, data, rebuilder, table, events),
      pool(options.cache_bytes, reader, table, log),
      write_back(opened_as, pool, log, table, data),
      context{pool, write_back, log, table},
      store(context, reader, opened_as.data_pages),
      restart(context, data,
              options.warm_restart ? std::move(checkpoint.hot_pages) : std::vector<PageId>()),
      restorer(opened_as, data, log, table, archive, store.space(), events),
      keeper(context, membership, slots, archive, data, restart, events) {
  if (archive.end() > log.closed_end()) {
    fail(ESTALE, "{} is stale: it ends at LSN {}, and the archive {} goes on to {}",
         log_device->path(), log.closed_end(), archive_store->path(), archive.end());
  }
  if (archive.end() < checkpoint.archived) {
    fail(ESTALE, "{} is stale or has lost runs: it ends at LSN {}, but had reached {}",
         archive_store->path(), archive.end(), checkpoint.archived);
  }
  if (log.last_epoch() > opened_as.epoch) {
    fail(kDamaged, "{}: the log's superblock is older than its records", log_device->path());
  }
  data.open(std::move(found.data), found.data_problem, checkpoint);
  checkpoint = {};
}

void Engine::start(wal::LogOwner& owner) {
  // A killed daemon leaves its last writes in the caches. What analysis saw must stay.
  log_device->flush();
  archive.recover();
  membership.update([&](Superblock& volume) {
    ++volume.epoch;
    volume.member(Role::kLog).path = log_device->path();
    volume.member(Role::kArchive).path = archive_store->path();
  });
  log.start(membership.current().epoch, keeper.needed_tail(), owner);
  data.start();
}

void Engine::make_room(wal::LogOwner::Shortage shortage) {
  keeper.make_room(shortage);
  if (shortage != wal::LogOwner::Shortage::kPageTable) return;
  if (table.size() > layout.max_table_entries() / 2) {
    while (restart.redo_some() || store.anchor_some()) {
    }
    keeper.make_room(shortage);
  }
  // Otherwise a restart would bring back all the entries that were just dropped.
  keeper.checkpoint();
}

void Engine::quiesce() {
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
