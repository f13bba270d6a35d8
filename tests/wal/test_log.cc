#include "tests/wal/test_log.h"

#include <numeric>

#include "src/base/checksum.h"

namespace fosterfs::testing {

TestLog::TestLog(const Superblock& described) : volume(described) {
  write_superblock(device, volume);
  wal::CheckpointSlots(device, layout).write({});
  open();
}

void TestLog::open() {
  log.reset();
  membership = std::make_unique<wal::Membership>(device);
  slots = std::make_unique<wal::CheckpointSlots>(membership->mirror(), layout);
  table = std::make_unique<wal::PageTable>();
  const wal::LogEnd end = wal::analyse(device, layout, slots->load(), *table);
  log = std::make_unique<wal::Log>(membership->mirror(), layout, end, *table, clock);
  membership->update([](Superblock& next) { ++next.epoch; });
  log->start(membership->current().epoch, slots->oldest_needed(), *this);
}

void TestLog::crash(uint64_t seed) {
  device.power_cut(seed);
  open();
}

void TestLog::checkpoint() const {
  const wal::Checkpoint checkpoint{.begin = log->close_block(), .pages = table->snapshot()};
  log->flush_all();
  slots->write(checkpoint);
}

Lsn TestLog::append(std::span<const Record> records) const {
  wal::RecordGroup group;
  for (const Record& record : records) group.add(record);
  for (;;) {
    try {
      wal::Log::Reservation reservation(*log, group.size_bytes(), records.size());
      log->append(reservation, group);
      return group.records().front().lsn;
    } catch (const wal::LogFull& full) {
      on_shortage(full.lack());
    }
  }
}

Lsn TestLog::append_images(uint64_t first, uint64_t count, uint8_t fill) const {
  Bytes page(kPageSize);
  std::iota(page.begin(), page.end(), fill);
  std::vector<Record> records(
      count, {.type = RecordType::kDataImage, .page_checksum = checksum(page), .payload = page});
  for (Record& record : records) record.page = PageId(first++);
  return append(records);
}

uint64_t TestLog::offset_of(Lsn lsn) const {
  return layout.slot_offset(2) + (lsn.value() % layout.ring_bytes());
}

}  // namespace fosterfs::testing
