#include "tests/archive/fixture.h"

#include "src/base/checksum.h"

namespace fosterfs::archive {

Summary summarise(std::span<const Record> records) {
  Summary summary;
  for (const Record& record : records) {
    summary.push_back(fmt::format("page {} lsn {} after {} type {} argument {} sums {:x} {:x}",
                                  record.page, record.lsn, record.previous,
                                  static_cast<int>(record.type), record.argument,
                                  record.page_checksum, checksum(record.payload)));
  }
  return summary;
}

Summary summarise(const PageChain& chain) {
  std::vector<Record> records;
  for (const OwnedRecord& record : chain) records.push_back(record.view());
  return summarise(records);
}

Lsn FakeLog::add(uint64_t page, RecordType type, size_t size, bool compressible) {
  const MutexLock lock(mutex_);
  Bytes& payload = payloads_.emplace_back(size, static_cast<uint8_t>(dice_.next()));
  if (!compressible)
    std::ranges::generate(payload, [&] { return static_cast<uint8_t>(dice_.next()); });
  Record record{.lsn = next_, .page = PageId(page), .type = type, .payload = payload};
  record.argument = static_cast<uint16_t>(dice_.next());
  if (type == RecordType::kDataImage || type == RecordType::kDataDelta) {
    record.page_checksum = dice_.next();
  }
  std::vector<Record>& history = history_[record.page];
  if (!record.is_image() && !record.is_tombstone() && !history.empty()) {
    record.previous = history.back().lsn;
  }
  history.push_back(record);
  open_.push_back(record);
  next_ = next_ + 32 + size;
  return record.lsn;
}

Lsn FakeLog::add(Record record) {
  const MutexLock lock(mutex_);
  record.payload = payloads_.emplace_back(to_bytes(record.payload));
  record.lsn = std::exchange(next_, next_ + 32 + record.payload.size());
  history_[record.page].push_back(record);
  open_.push_back(record);
  return record.lsn;
}

void FakeLog::close(bool consistent, Duration elapsed) {
  const MutexLock lock(mutex_);
  next_ = next_ + 1 + dice_.below(1000);
  time_ += elapsed;
  StoredBlock& stored = blocks_.emplace_back();
  stored.records.swap(open_);
  stored.block = {end_, next_, time_, consistent, stored.records};
  end_ = next_;
}

void FakeLog::add_random_blocks(size_t count) {
  for (size_t block = 1; block <= count; ++block) {
    for (uint64_t left = dice_.below(12); left > 0; --left) {
      const uint64_t page = dice_.below(4) == 0 ? 255 : 252 * dice_.below(6) + dice_.below(10);
      const bool tree = page % 2 == 0;
      const uint64_t roll = dice_.below(10);
      const size_t size = dice_.below(40) == 0 ? kMaxRecordPayload : dice_.below(200);
      const bool compressible = dice_.below(2) == 0;
      if (roll == 0) {
        add(page, RecordType::kFree, 0);
      } else if (roll < 4 || chain(PageId(page), Lsn::max()).empty()) {
        add(page, tree ? RecordType::kTreeImage : RecordType::kDataImage, size, compressible);
      } else {
        add(page, tree ? RecordType::kTreeDelta : RecordType::kDataDelta, size, compressible);
      }
    }
    close(block == count || dice_.below(4) != 0);
  }
}

void FakeLog::scan(Lsn from, FunctionRef<bool(const wal::Block&)> visit) {
  const MutexLock lock(mutex_);
  auto next = std::ranges::partition_point(
      blocks_, [&](const StoredBlock& stored) { return stored.block.begin < from; });
  while (next != blocks_.end() && visit(next->block)) ++next;
}

Lsn FakeLog::end() const {
  const MutexLock lock(mutex_);
  return end_;
}

std::vector<PageId> FakeLog::pages() const {
  const MutexLock lock(mutex_);
  std::vector<PageId> pages;
  pages.reserve(history_.size());
  for (const auto& [page, records] : history_) pages.push_back(page);
  return pages;
}

Summary FakeLog::chain(PageId page, Lsn until) const {
  const MutexLock lock(mutex_);
  std::vector<Record> chain;
  if (!history_.contains(page)) return {};
  for (const Record& record : history_.at(page)) {
    if (record.lsn > until || record.is_tombstone()) continue;
    if (record.is_image()) chain.clear();
    chain.push_back(record);
  }
  return summarise(chain);
}

Summary FakeLog::sorted() const {
  const MutexLock lock(mutex_);
  std::vector<Record> all;
  for (const auto& [page, records] : history_)
    all.insert(all.end(), records.begin(), records.end());
  return summarise(all);
}

Superblock test_volume(uint8_t id) {
  Superblock volume{.role = Role::kArchive, .generation = 3, .last_generation = 3};
  volume.volume.bytes.fill(id);
  volume.members = {{.role = Role::kData, .generation = 1, .path = "/data"},
                    {.role = Role::kLog, .generation = 2, .path = "/log"},
                    {.role = Role::kArchive, .generation = 3, .path = "/archive"}};
  return volume;
}

Tuning tiny_tuning() {
  return {.sort_bytes = 32 * kKiB,
          .sort_records = 48,
          .block_bytes = 400,
          .leaf_blocks = 3,
          .part_bytes = 3 * kKiB,
          .block_cache_bytes = 16 * kKiB,
          .index_cache_bytes = 8 * kKiB,
          .open_files = 3,
          .merge_step_bytes = 16 * kKiB,
          .small_merge_bytes = 8 * kKiB,
          .run_target = 3};
}

Rig::Rig(const Tuning& bounds, uint64_t seed) : tuning(bounds), log(seed) {
  archive::format_store(store, volume);
  empty_size = store.used();
  reopen();
}

void Rig::reopen(Access access) {
  archive.reset();
  archive = std::make_unique<Archive>(store, access, tuning);
}

void Rig::archive_all() {
  while (archive->archive_from(log, volume)) {
  }
}

void Rig::merge_all() const {
  for (int steps = 0; archive->merge_step(); ++steps) ASSERT_LT(steps, 20000) << "merging spins";
}

void Rig::add_run(uint64_t first_page, uint64_t count, size_t size) {
  for (uint64_t i = 0; i < count; ++i) log.add_image(first_page + i, size);
  log.close();
  ASSERT_TRUE(archive->archive_from(log, volume));
}

std::vector<std::string> Rig::run_files() {
  std::vector<std::string> names = store.list();
  std::erase_if(names, [](const std::string& name) { return name.starts_with("fosterfs-"); });
  return names;
}

std::map<PageId, Summary> Rig::scan(PageRange range) const {
  std::map<PageId, Summary> visited;
  archive->scan(
      range, [](PageId) { return true; },
      [&](PageId page, std::span<const Record> records) {
        EXPECT_TRUE(visited.empty() || visited.rbegin()->first < page);
        visited[page] = summarise(records);
      });
  return visited;
}

std::vector<std::string> Rig::verify() const {
  Verification progress;
  while (archive->verify_step(progress)) {
  }
  return progress.damage;
}

void Rig::expect_matches_log() const {
  std::map<PageId, Summary> expected;
  for (const PageId page : log.pages()) {
    const Summary chain = log.chain(page, Lsn(archive->end().value() - 1));
    ASSERT_EQ(summarise(archive->chain(page, Lsn::max())), chain);
    if (!chain.empty()) expected[page] = chain;
  }
  ASSERT_EQ(archive->problems(), std::vector<std::string>());
  EXPECT_EQ(scan({PageId(), ~uint64_t{0}}), expected);
}

void Rig::expect_no_litter() const {
  EXPECT_EQ(store.used(), empty_size + archive->stats().bytes);
  EXPECT_EQ(store.drafts(), 0U);
}

IoCounter::IoCounter(MemoryStore& counted) : store(counted) {
  store.set_hook([this](const Io& io) {
    if (io.mutates()) ++mutations;
    if (io.kind == IoKind::kOpen) ++opens;
    if (io.kind == IoKind::kWrite) bytes_written += io.size;
    if (io.kind == IoKind::kRead) {
      ++reads;
      bytes_read += io.size;
    }
  });
}

}  // namespace fosterfs::archive
