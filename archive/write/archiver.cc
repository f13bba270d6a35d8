#include "archive/write/archiver.h"

#include "archive/read/part_check.h"
#include "archive/write/net_changes.h"

namespace fosterfs::archive {
namespace {

// Each point follows a record, but the clock may jump, so thinning alone does not bound them.
constexpr size_t kMaxPoints = 4096;

// The stretch of log that makes one run. It ends at the last consistent block that fits the buffer.
struct Stretch {
  Lsn end;
  std::vector<Point> points;
  bool filled_buffer = false;
};

bool is_well_formed(const wal::Block& block, Lsn begin) {
  Lsn next = begin;
  for (const Record& record : block.records) {
    if (!is_storable(record, next, block.end)) return false;
    next = record.lsn + 1;
  }
  return block.begin == begin && block.end > begin;
}

// Leaves the stretch's records in `buffer`.
Stretch read_stretch(wal::BlockSource& log, Lsn begin, SortBuffer& buffer, size_t max_points,
                     const std::string& path) {
  Stretch stretch{.end = begin};
  size_t records = 0;  // in the buffer at the stretch's end
  Lsn next = begin;
  buffer.truncate(0);
  log.scan(begin, [&](const wal::Block& block) {
    if (!is_well_formed(block, std::exchange(next, block.end))) {
      fail(kDamaged, "cannot archive to {}: malformed log block at LSN {}", path, block.begin);
    }
    stretch.filled_buffer = !buffer.fits(block.records);
    if (stretch.filled_buffer) return false;
    for (const Record& record : block.records) buffer.add(record);
    if (!block.consistent) return true;
    stretch.end = block.end;
    if (std::exchange(records, buffer.size()) < buffer.size()) {
      add_thinned(stretch.points, {block.end, block.time});
    }
    return stretch.points.size() < max_points;
  });
  buffer.truncate(records);
  return stretch;
}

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
  const Lsn from = catalog_.end();
  Stretch stretch = read_stretch(log, from, *buffer_, kMaxPoints, storage_.store.path());
  // The default buffer holds any log block. A smaller one grows, for this run only.
  std::unique_ptr<SortBuffer> grown;
  while (stretch.end == from && stretch.filled_buffer) {
    if (!grown) grown = std::move(buffer_);
    grown->grow();
    stretch = read_stretch(log, from, *grown, 1, storage_.store.path());
  }
  if (stretch.end == from) return false;

  // One part, so that a crash cannot leave the newest run incomplete: a missing part is damage.
  const Lsn begin = next_begin(*catalog_.runs());
  RunWriter writer(storage_, garbage_, PartName::run(begin, stretch.end), RunWriter::kOnePart);
  writer.add(volume);
  for (const Point& point : stretch.points) writer.add(point);
  for (const Record& record : (grown ? grown : buffer_)->sort()) writer.add(record);
  Run run = finish_verified(writer, storage_.store.path());
  run.provisional = stretch.points.empty();
  catalog_.install(std::move(run));
  return true;
}

Lsn Archiver::fix_end() {
  const MutexLock lock(mutex_);
  catalog_.confirm_last();
  return catalog_.end();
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
  const auto add = [&](const PageVersion& version, ByteView page) {
    FOSTERFS_CHECK(version.lsn >= begin && version.lsn < end.lsn);
    writer.add(image_of(version, page, payload));
  };
  const auto add_free = [&](PageRange range) {
    for (const Record& tombstone : tombstones_for(range, Lsn(end.lsn.value() - 1))) {
      writer.add(tombstone);
    }
  };
  pages({add, add_free});
  catalog_.install(finish_verified(writer, storage_.store.path()));
}

}  // namespace fosterfs::archive
