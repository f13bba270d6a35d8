#include "tools/inspect/ring_reader.h"

#include "src/io/file_device.h"
#include "wal/block_reader.h"

namespace fosterfs {

RingReader::RingReader(const std::string& path, const Superblock& superblock)
    : device_(open_device(path, {.read_only = true, .lock = false})),
      layout_(superblock),
      checkpoint_(wal::CheckpointSlots(*device_, layout_).load()) {}

bool RingReader::scan(Lsn from, FunctionRef<bool(const wal::Block&, const Record&)> visit) {
  const Lsn begin = checkpoint_.begin.lsn;
  const Lsn kept = std::min(checkpoint_.archived, begin);
  wal::BlockReader reader(*device_, layout_, from >= kept ? kept : find_oldest());
  for (;;) {
    if (const std::optional<wal::Block> block = reader.next()) {
      for (const Record& record : block->records) {
        if (record.lsn >= from && !visit(*block, record)) return true;
      }
    } else if (reader.position() < begin) {
      reader.skip_to(begin);
    } else {
      // A writer may have gone on since the end was seen.
      return !reader.durable_beyond() ||
             wal::BlockReader(*device_, layout_, reader.position()).next().has_value();
    }
  }
}

Lsn RingReader::find_oldest() {
  const Lsn begin = checkpoint_.begin.lsn;
  if (follow(wal::kFirstLsn) == begin) return wal::kFirstLsn;
  // Once around the ring, from the newest blocks into those of the lap before.
  const AlignedBuffer sectors(kMiB);
  Lsn tried_from;
  Lsn tried_to;
  for (uint64_t skip = 0; skip < layout_.ring_bytes(); skip += sectors.size()) {
    layout_.read_ring(*device_, begin + skip, sectors.bytes());
    for (size_t sector = 0; sector < sectors.size() / kPageSize; ++sector) {
      const auto header = wal::BlockHeader::decode(sectors.page(sector), layout_.seed());
      if (!header || header->begin >= begin) continue;
      // Blocks that a crash cut off, or that damage follows, lead nowhere.
      if (header->begin >= tried_from && header->begin <= tried_to) continue;
      tried_from = header->begin;
      tried_to = follow(tried_from);
      if (tried_to == begin) return tried_from;
    }
  }
  return begin;
}

Lsn RingReader::follow(Lsn from) {
  wal::BlockReader reader(*device_, layout_, from);
  while (reader.position() < checkpoint_.begin.lsn && reader.next()) {
  }
  return reader.position();
}

}  // namespace fosterfs
