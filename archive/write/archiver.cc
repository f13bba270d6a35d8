#include "archive/write/archiver.h"

#include "archive/read/part_check.h"
#include "archive/write/net_changes.h"

namespace fosterfs::archive {
namespace {

// Each point follows a record, but the clock may jump, so thinning alone does not bound them.
constexpr size_t kMaxPoints = 4096;

// Reads the log for one run. Nearly always the run ends at the last consistent block that fits the
// buffer. If even the first lies beyond that, as in a large transaction, the stretch up to it is
// read several times, each time for the lowest keys that remain.
class RunGenerator {
 public:
  RunGenerator(wal::BlockSource& log, Lsn begin, SortBuffer& buffer, const std::string& path)
      : log_(log), buffer_(buffer), path_(path), begin_(begin), end_(begin) {}

  // Finds where the run ends. Returns false if no consistent block follows its beginning.
  bool read() {
    size_t records = 0;  // in the buffer at `end_`
    bool changed = false;
    scan([&](const wal::Block& block) {
      if (end_ != begin_ && !buffer_.fits(block.records)) return false;
      take(block.records);
      changed = changed || !block.records.empty();
      if (!block.consistent) return true;
      end_ = block.end;
      records = buffer_.size();
      if (std::exchange(changed, false)) add_thinned(points_, {block.end, block.time});
      return !ceiling_ && points_.size() < kMaxPoints;
    });
    buffer_.truncate(records);
    return end_ != begin_;
  }

  Lsn end() const { return end_; }
  bool has_records() const { return !points_.empty(); }

  void write(RunWriter& writer) {
    for (const Point& point : points_) writer.add(point);
    while (true) {
      for (const Record& record : buffer_.sort()) writer.add(record);
      if (!ceiling_) return;
      floor_ = *ceiling_;
      read_again();
    }
  }

 private:
  void read_again() {
    ceiling_.reset();
    const Lsn reached = scan([&](const wal::Block& block) {
      take(block.records);
      return block.end < end_;
    });
    if (reached != end_)
      fail(kDamaged, "cannot archive to {}: the log lost LSN {}", path_, reached);
  }

  // Starts afresh from `begin_`, checks each block, and returns where the last one ends.
  Lsn scan(FunctionRef<bool(const wal::Block&)> visit) {
    buffer_.truncate(0);
    Lsn next = begin_;
    log_.scan(begin_, [&](const wal::Block& block) {
      bool valid = block.begin == next && block.end > next;
      for (const Record& record : block.records) {
        valid = valid && is_storable(record, next, block.end);
        next = record.lsn + 1;
      }
      if (!valid) {
        fail(kDamaged, "cannot archive to {}: malformed log block at LSN {}", path_, block.begin);
      }
      next = block.end;
      return visit(block);
    });
    return next;
  }

  bool in_pass(const Record& record) const {
    const RecordKey key = RecordKey::of(record);
    return key >= floor_ && (!ceiling_ || key < *ceiling_);
  }

  void take(std::span<const Record> records) {
    for (const Record& record : records) {
      while (in_pass(record) && !buffer_.fits({&record, 1})) ceiling_ = buffer_.halve();
      if (in_pass(record)) buffer_.add(record);
    }
  }

  wal::BlockSource& log_;
  SortBuffer& buffer_;
  const std::string& path_;
  const Lsn begin_;
  Lsn end_;
  std::vector<Point> points_;
  // The buffer holds the keys in [floor_, ceiling_).
  RecordKey floor_;
  std::optional<RecordKey> ceiling_;
};

// The log that the run covers may be overwritten as soon as it is installed.
Run finish_verified(RunWriter& writer, const std::string& path) {
  writer.finish();
  for (ReadBack check(writer.run().parts, writer.records()); !check.done();) check.step(path);
  return writer.release();
}

// Where the next run begins: it takes the place of a provisional one.
Lsn next_begin(const Runs& runs) {
  if (runs.empty()) return wal::kFirstLsn;
  return runs.back()->provisional ? runs.back()->begin() : runs.back()->end();
}

}  // namespace

bool Archiver::archive_from(wal::BlockSource& log, const Superblock& volume) {
  const MutexLock lock(mutex_);
  if (!buffer_) buffer_ = std::make_unique<SortBuffer>(storage_.tuning);
  RunGenerator generator(log, catalog_.end(), *buffer_, storage_.store.path());
  if (!generator.read()) return false;

  // One part, so that a crash cannot leave the newest run incomplete: a missing part is damage.
  const Lsn begin = next_begin(*catalog_.runs());
  RunWriter writer(storage_, garbage_, PartName::run(begin, generator.end()), RunWriter::kOnePart);
  writer.add(volume);
  generator.write(writer);
  Run run = finish_verified(writer, storage_.store.path());
  run.provisional = !generator.has_records();
  catalog_.install(std::move(run));
  return true;
}

void Archiver::flush_store() {
  const MutexLock lock(mutex_);
  storage_.store.recover();
}

void Archiver::rescue(const Point& end, const Superblock& volume, PageSource pages) {
  const MutexLock lock(mutex_);
  // It replaces no provisional run, so that dropping it again gives back the same end.
  const Lsn begin = catalog_.end();
  FOSTERFS_CHECK(begin < end.lsn);
  RunWriter writer(storage_, garbage_, PartName::run(begin, end.lsn), RunWriter::kOnePart);
  Superblock without_log = volume;
  for (Member& member : without_log.members) {
    if (member.role == Role::kLog) member.state = MemberState::kFailed;
  }
  writer.add(without_log);
  writer.add(end);
  Bytes payload;
  pages([&](const PageVersion& version, ByteView page) {
    FOSTERFS_CHECK(version.lsn >= begin && version.lsn < end.lsn);
    writer.add(image_of(version, page, payload));
  });
  catalog_.install(finish_verified(writer, storage_.store.path()));
}

}  // namespace fosterfs::archive
