#include "wal/analysis.h"

#include "src/base/error.h"
#include "wal/mirror_reader.h"

namespace fosterfs::wal {

LogEnd analyse(Device& device, const Layout& layout, const Checkpoint& checkpoint,
               PageTable& table) {
  table.load(checkpoint.pages);
  LogEnd found{.end = checkpoint.begin};
  MirrorReader reader(device, layout, checkpoint.begin.lsn, MirrorReader::Mode::kLook);
  while (const auto block = reader.next()) {
    if (!block->records.empty()) {
      table.note(block->records, Stage::kPending);
      found.records_end = block->end;
    }
    if (reader.copies_differed() && !found.differ_from) found.differ_from = block->begin;
    found.end = {block->end, reader.epoch()};
    found.sealed = block->records.empty();
  }

  for (const PageState& state : checkpoint.pages) {
    found.records_end = std::max(found.records_end, state.last + 1);
  }
  if (std::max(found.records_end, checkpoint.archived) > found.end.lsn || reader.durable_beyond()) {
    fail(kDamaged, "{}: the log is damaged at LSN {}, and acknowledged changes follow that point",
         device.path(), found.end.lsn);
  }
  return found;
}

}  // namespace fosterfs::wal
