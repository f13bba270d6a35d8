// A model of real pages, for all that folds or copies an archive.
#pragma once

#include <set>

#include "archive/backup/backup.h"
#include "src/base/checksum.h"
#include "tests/archive/fixture.h"

namespace fosterfs::archive {

// The pages in use, by their LSN and checksum.
using Pages = std::map<PageId, std::pair<Lsn, uint64_t>>;

inline void expect_holds(const Archive& archive, const Pages& expected) {
  Pages scanned;
  Bytes page(kPageSize);
  archive.scan(
      {PageId(), 1 << 20}, [&](PageId id) { return expected.contains(id); },
      [&](PageId id, std::span<const Record> chain) {
        const Lsn lsn = replay_chain(chain, page).lsn;
        scanned[id] = {lsn, checksum(page)};
        EXPECT_EQ(summarise(archive.chain(id, Lsn::max())), summarise(chain));
      });
  EXPECT_TRUE(scanned == expected);
  EXPECT_EQ(archive.problems(), std::vector<std::string>());
}

// A volume of data pages that changes once a second, and remembers every state.
struct World : Rig {
  explicit World(uint64_t seed = 1) : Rig(tiny_tuning(), seed), dice(seed) {}

  void write(uint64_t id, size_t size = 120) {
    const PageId page(id);
    Bytes bytes(size);
    std::ranges::generate(bytes, [&] { return static_cast<uint8_t>(dice.next()); });
    Record record{.page = page, .type = RecordType::kDataImage, .payload = bytes};
    if (pages.contains(page) && dice.below(4) != 0) {
      record.type = RecordType::kDataDelta;
      record.previous = pages[page].first;
      record.argument = static_cast<uint16_t>(dice.below(20));
    }
    content[page].resize(kPageSize);
    apply_record(record, content[page]);
    record.page_checksum = checksum(content[page]);
    pages[page] = {log.add(record), record.page_checksum};
  }

  void free(uint64_t first, uint16_t count) {
    log.add(Record{.page = PageId(first), .argument = count});
    pages.erase(pages.lower_bound(PageId(first)), pages.lower_bound(PageId(first + count)));
  }

  void close_second() {
    log.close(true, std::chrono::seconds(1));
    now += std::chrono::seconds(1);
    states[log.end()] = pages;
    lsns[now] = log.end();
  }

  void commit() {
    close_second();
    archive_all();
  }

  void change(int seconds) {
    for (int second = 0; second < seconds; ++second) {
      for (int i = 0; i < 12; ++i) {
        const uint64_t page = 256 * dice.below(6) + dice.below(12);
        dice.below(8) == 0 ? free(page, 1 + dice.below(4)) : write(page);
      }
      commit();
    }
  }

  Retention retention() const { return {retain, limit, now}; }
  bool step(FoldEffort effort = FoldEffort::kExpired) const {
    const bool merged = archive->merge_step();
    return archive->fold_step(retention(), effort) || merged;
  }
  void settle(FoldEffort effort = FoldEffort::kExpired) const {
    for (int steps = 0; step(effort); ++steps) ASSERT_LT(steps, 20000) << "folding spins";
  }

  // Every mark, every point that it offers, and its end.
  void expect_history(MemoryStore& held) {
    const Archive reader(held, Access::kReadOnly, tuning);
    std::set<Lsn> offered{reader.end()};
    for (const Point& mark : reader.marks()) offered.insert(mark.lsn);
    for (const auto& [time, lsn] : lsns) {
      const std::optional<Point> point = reader.point_at(time);
      if (point) offered.insert(point->lsn);
      if (&held == &store && limit == 0 && time >= now - retain && lsn <= reader.end()) {
        ASSERT_EQ(point.value_or(Point()).lsn, lsn);
      }
    }
    for (const Lsn lsn : offered) {
      expect_holds(Archive(held, Access::kReadOnly, tuning, lsn), states[lsn]);
    }
  }

  uint64_t back_up(MemoryStore& destination) {
    const Archive reader(store, Access::kReadOnly, tuning);
    Backup backup(reader, destination, tuning);
    while (backup.step()) {
    }
    EXPECT_EQ(backup.progress(), 1.0);
    return backup.bytes_copied();
  }

  Dice dice;
  Duration retain = std::chrono::seconds(3);
  uint64_t limit = 0;
  WallTime now;
  std::map<PageId, Bytes> content;
  Pages pages;
  std::map<Lsn, Pages> states;
  std::map<WallTime, Lsn> lsns;
};

}  // namespace fosterfs::archive
