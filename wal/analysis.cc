#include "wal/analysis.h"

#include "src/base/error.h"
#include "wal/mirror_reader.h"

namespace fosterfs::wal {
namespace {

// Moves `found` on to the end of the log, or to the damage that it throws for.
void read_on(Mirror& mirror, const Layout& layout, Lsn archived, PageTable& table, LogEnd& found) {
  MirrorReader reader(mirror, layout, found.end.lsn, MirrorReader::Mode::kLook);
  while (const auto block = reader.next()) {
    if (!block->records.empty()) {
      table.note(block->records, Stage::kPending);
      found.records_end = std::max(found.records_end, block->end);
    }
    if (reader.copies_differed() && !found.differ_from) found.differ_from = block->begin;
    found.end = {block->end, reader.epoch()};
    found.sealed = block->records.empty();
  }
  if (std::max(found.records_end, archived) > found.end.lsn || reader.durable_beyond()) {
    fail(kDamaged, "{}: the log is damaged at LSN {}, and acknowledged changes follow that point",
         mirror.path(), found.end.lsn);
  }
}

// Whether a block begins or ends at `lsn`. If none does, this may be an old copy of the log.
bool reaches(Mirror& mirror, const Layout& layout, Lsn lsn) {
  for (uint64_t back = 0; back <= std::min(kMaxBlockBytes, lsn - kFirstLsn); back += kPageSize) {
    try {
      MirrorReader reader(mirror, layout, Lsn(lsn.value() - back), MirrorReader::Mode::kLook);
      if (reader.next() && reader.position() >= lsn) return true;
    } catch (const Error& error) {
      if (error.kind() != ErrorKind::kPassing) throw;
    }
  }
  return false;
}

}  // namespace

LogEnd analyse(Mirror& mirror, const Layout& layout, const Checkpoint& checkpoint, PageTable& table,
               StandIn stand_in) {
  table.load(checkpoint.pages);
  LogEnd found{.end = checkpoint.begin};
  for (const PageState& state : checkpoint.pages) {
    found.records_end = std::max(found.records_end, state.last + 1);
  }
  while (true) {
    try {
      read_on(mirror, layout, checkpoint.archived, table, found);
      return found;
    } catch (const Error& error) {
      if (!error.is_damage() && error.kind() != ErrorKind::kPassing) throw;
      const Lsn beyond = stand_in(found.end.lsn);
      if (beyond <= found.end.lsn || !reaches(mirror, layout, beyond)) throw;
      // An epoch that is too low only makes the next mount skip more LSNs.
      found = {.end = {beyond, found.end.epoch},
               .records_end = std::max(found.records_end, beyond)};
    }
  }
}

LogEnd analyse(Device& device, const Layout& layout, const Checkpoint& checkpoint, PageTable& table,
               StandIn stand_in) {
  Mirror only(device);
  return analyse(only, layout, checkpoint, table, stand_in);
}

}  // namespace fosterfs::wal
