#include "wal/log.h"

#include <absl/cleanup/cleanup.h>

#include <utility>

#include "src/io/deadline.h"
#include "src/io/out_of_memory.h"
#include "wal/mirror_reader.h"

namespace fosterfs::wal {
namespace {

// With more, waiting fsyncs are spread over more writes, each with a flush of its own.
constexpr size_t kMaxWritesInFlight = 2;
constexpr size_t kFullBlockBytes = kMiB;
constexpr size_t kMaxSpareBuffers = 6;
// What a batch may cost beyond its records, if it gets a block to itself.
constexpr size_t kBlockOverhead = kBlockHeaderSize + kPageSize;
// Kept free for sealing blocks, and so that the head never meets the tail.
constexpr size_t kRingSlack = 16 * kPageSize;
// How long new batches are held up for the sake of those that are under way.
constexpr Duration kRestWait = std::chrono::seconds(2);

}  // namespace

Log::Reservation::Reservation(Log& log, size_t bytes, size_t records, uint64_t spare)
    : log_(log), bytes_(bytes + kBlockOverhead), records_(records) {
  FOSTERFS_CHECK(bytes <= kMaxGroupBytes);
  log.reserve(bytes_, records_, spare);
}

Log::Reservation::~Reservation() {
  if (bytes_ == 0) return;
  const MutexLock lock(log_.mutex_);
  log_.unreserve(*this);
}

Log::Log(Mirror& mirror, Layout& layout, const LogEnd& found, PageTable& table, const Clock& clock)
    : mirror_(mirror),
      layout_(layout),
      table_(table),
      clock_(clock),
      differ_from_(found.differ_from),
      sealed_(found.sealed),
      epoch_(found.end.epoch),
      tail_(found.end.lsn),
      durable_(found.end.lsn),
      closed_(found.end),
      records_end_(found.records_end) {
  spare_memory_.reserve(kMaxSpareBuffers);
}

void Log::start(uint64_t epoch, Lsn tail, LogOwner& owner) {
  if (differ_from_) scan(differ_from_, true, [](const Block&) { return true; });
  const MutexLock lock(mutex_);
  FOSTERFS_CHECK(epoch > closed_.epoch && tail <= durable_);
  // One more lap is left for what this mount writes.
  if (epoch - closed_.epoch >= (kLsnLimit - closed_.lsn) / layout_.ring_bytes()) {
    fosterfs::fail(kDamaged, "{}: epoch {} lies beyond the last LSN", mirror_.path(), epoch);
  }
  epoch_ = epoch;
  tail_ = tail;
  owner_ = &owner;
  writable_ = true;
}

uint64_t Log::next_epoch(uint64_t ring_bytes) const {
  const MutexLock lock(mutex_);
  const uint64_t skipped = (epoch_ + 1 - closed_.epoch) * layout_.ring_bytes();
  return closed_.epoch + divide_up(skipped, ring_bytes);
}

void Log::resume(uint64_t epoch, uint64_t log_bytes, Lsn tail) {
  const MutexLock lock(mutex_);
  FOSTERFS_CHECK(failure_ && !open_ && epoch > epoch_);
  while (writes_in_flight_ > 0) progress_.wait(mutex_);
  buffers_.clear();
  layout_.resize(log_bytes);
  FOSTERFS_CHECK(layout_.distance(tail, closed_.lsn) == 0);
  tail_ = tail;
  durable_ = closed_.lsn;
  epoch_ = epoch;
  sealed_ = false;
  failure_.reset();
  writable_ = true;
}

void Log::require_writable() const {
  if (writable_) return;
  const MutexLock lock(mutex_);
  throw_unless_writable();
}

void Log::throw_unless_writable() const {
  if (failure_) {
    fosterfs::fail(ErrorKind::kMemberDead, EIO, "changes are refused: {}", failure_->what());
  }
  if (!writable_) fosterfs::fail(EROFS, "the volume is read-only");
}

bool Log::note_failure(const Error& error) {
  if (!writable_) return false;
  failure_ = error;
  shortage_.reset();
  writable_ = false;
  progress_.notify_all();
  unreserved_.notify_all();
  return true;
}

void Log::fail(const Error& error) {
  if (error.is_shortage()) return;
  {
    const MutexLock lock(mutex_);
    if (!note_failure(error)) return;
  }
  owner_->log_failed(error);
}

std::string Log::failure() const {
  const MutexLock lock(mutex_);
  if (!failure_) return {};
  return *failure_->what() != '\0' ? failure_->what() : "the log has failed";
}

std::optional<Error> Log::shortage() const {
  {
    const MutexLock lock(mutex_);
    if (shortage_ || !writable_) return shortage_;
  }
  return mirror_.shortage();
}

Lsn Log::current_head() const {
  if (open_) {
    const BlockHeader& header = buffers_.back().header;
    return header.start + kBlockHeaderSize + header.record_bytes;
  }
  // Each earlier mount stayed within one lap of where it began to write (rule D4).
  return closed_.lsn + ((epoch_ - closed_.epoch) * layout_.ring_bytes());
}

Log::Lack Log::lack_for(size_t bytes, size_t records, uint64_t spare) const {
  if (resting_) return Lack::kWindow;
  const Lsn end(round_up(current_head().value(), kPageSize));
  const size_t wanted = reserved_bytes_ + bytes;
  if (layout_.distance(durable_, end) + wanted > layout_.window_bytes()) return Lack::kWindow;
  if (layout_.distance(tail_, end) + wanted + spare + kRingSlack > layout_.ring_bytes())
    return Lack::kRing;
  if (records > 0 && table_.size() + reserved_records_ + records > layout_.max_table_entries()) {
    return Lack::kPageTable;
  }
  return Lack::kNothing;
}

void Log::reserve(size_t bytes, size_t records, uint64_t spare) {
  const MutexLock lock(mutex_);
  for (;;) {
    throw_unless_writable();
    const Lack lack = lack_for(bytes, records, spare);
    if (lack == Lack::kNothing) break;
    if (lack == Lack::kRing) throw LogFull(LogFull::Lack::kRing);
    if (lack == Lack::kPageTable) throw LogFull(LogFull::Lack::kPageTable);
    if (buffers_.empty()) {
      unreserved_.wait(mutex_);
    } else {
      await_durable(buffers_.front().header.start + 1);
    }
  }
  reserved_bytes_ += bytes;
  reserved_records_ += records;
}

void Log::unreserve(Reservation& reservation) {
  reserved_bytes_ -= std::exchange(reservation.bytes_, 0);
  reserved_records_ -= reservation.records_;
  unreserved_.notify_all();
}

void Log::open_buffer() {
  Buffer buffer{.header = {.begin = closed_.lsn, .start = current_head(), .epoch = epoch_}};
  try {
    if (spare_memory_.empty()) spare_memory_.emplace_back(kMaxBlockBytes);
    buffer.memory = std::move(spare_memory_.back());
    spare_memory_.pop_back();
    buffers_.push_back(std::move(buffer));
  } catch (const std::bad_alloc&) {
    throw Error(kOutOfMemory);
  }
  open_ = true;
}

void Log::close_buffer() {
  if (!open_) return;
  BlockHeader& header = buffers_.back().header;
  header.time = clock_.now();
  closed_ = {header.end(), epoch_};
  sealed_ = header.record_bytes == 0;
  open_ = false;
}

// The batch is not in the block until the length counts it, so all before that may run out of
// memory.
Log::Buffer& Log::add_to_open_block(RecordGroup& group) {
  if (!open_) open_buffer();
  Buffer& buffer = buffers_.back();
  const size_t offset = kBlockHeaderSize + buffer.header.record_bytes;
  group.encode(current_head(), layout_.seed(), buffer.memory.bytes().subspan(offset));
  with_memory_errors([&] { table_.note(group.records(), Stage::kDirty); });
  buffer.header.record_bytes += group.size_bytes();
  return buffer;
}

void Log::append(Reservation& reservation, RecordGroup& group) {
  const size_t size = group.size_bytes();
  FOSTERFS_CHECK(size > 0 && size + kBlockOverhead <= reservation.bytes_);
  bool closed_one = false;
  {
    const MutexLock lock(mutex_);
    throw_unless_writable();
    const Lsn closed_before = closed_.lsn;
    if (open_ && buffers_.back().header.record_bytes + size > kMaxGroupBytes) close_buffer();

    const Buffer& buffer = add_to_open_block(group);
    records_end_ = current_head();
    unreserve(reservation);

    if (buffer.header.record_bytes >= kFullBlockBytes) close_buffer();
    closed_one = closed_.lsn != closed_before;
  }
  if (closed_one) owner_->block_closed();
}

bool Log::await_durable(Lsn target) {
  bool wrote = false;
  while (durable_ < target) {
    throw_unless_writable();
    if (!needs_write(target) || writes_in_flight_ == kMaxWritesInFlight) {
      progress_.wait(mutex_);
      continue;
    }
    if (target > closed_.lsn) close_buffer();
    write_waiting();
    wrote = true;
  }
  return wrote;
}

bool Log::needs_write(Lsn target) const {
  return std::ranges::any_of(buffers_, [&](const Buffer& buffer) {
    return buffer.header.begin < target && !buffer.writing && !buffer.written;
  });
}

void Log::write_waiting() {
  std::vector<Buffer*> taken;
  std::vector<WriteOp> ops;
  try {
    for (Buffer& buffer : buffers_) {
      BlockHeader& header = buffer.header;
      if (buffer.writing || buffer.written || header.begin >= closed_.lsn) continue;
      const MutableBytes bytes = buffer.memory.bytes().first(header.size());
      if (!buffer.encoded) {
        header.durable = durable_;
        header.encode(layout_.seed(), bytes);
        zero_bytes(bytes.subspan(kBlockHeaderSize + header.record_bytes));
        buffer.encoded = true;
      }
      layout_.plan_write(header.start, bytes, ops);
      taken.push_back(&buffer);
    }
  } catch (const std::bad_alloc&) {
    throw Error(kOutOfMemory);
  }
  FOSTERFS_CHECK(!taken.empty());
  for (Buffer* buffer : taken) buffer->writing = true;
  ++writes_in_flight_;
  ++stats_.writes;

  mutex_.unlock();
  const std::optional<Error> error = error_from([&] { mirror_.write(ops); });
  // The blocks must be handed back even if the owner has no memory to report a failure.
  if (error) error_from([&] { fail(*error); });
  mutex_.lock();

  --writes_in_flight_;
  for (Buffer* buffer : taken) {
    buffer->writing = false;
    // Once the log has failed, the rescue may have taken all that was durable, so no more counts.
    buffer->written = !error && writable_;
  }
  retire_written();
  progress_.notify_all();
  if (!error || !writable_ || !error->is_shortage()) return;
  shortage_ = error;
  throw Error(*error);
}

void Log::retire_written() {
  while (!buffers_.empty() && buffers_.front().written) {
    durable_ = buffers_.front().header.end();
    shortage_.reset();
    if (spare_memory_.size() < kMaxSpareBuffers) {
      spare_memory_.push_back(std::move(buffers_.front().memory));
    }
    buffers_.pop_front();
  }
}

void Log::flush_through(Lsn lsn) {
  const MutexLock lock(mutex_);
  await_durable(std::min(lsn + 1, records_end_));
}

void Log::flush_all() {
  const MutexLock lock(mutex_);
  await_durable(std::max(records_end_, closed_.lsn));
}

void Log::sync() {
  const MutexLock lock(mutex_);
  if (durable_ >= records_end_) return;
  ++stats_.syncs;
  if (!await_durable(records_end_)) ++stats_.shared_syncs;
}

void Log::write_closed() {
  const MutexLock lock(mutex_);
  await_durable(closed_.lsn);
}

void Log::seal() {
  const MutexLock lock(mutex_);
  if (sealed_ || !buffers_.empty()) return;
  write_empty_block();
}

bool Log::write_empty_block() {
  throw_unless_writable();
  const uint64_t used = layout_.distance(tail_, durable_) + reserved_bytes_;
  if (used + (2 * kPageSize) > layout_.ring_bytes()) return false;
  open_buffer();
  close_buffer();
  await_durable(closed_.lsn);
  return true;
}

bool Log::come_to_rest() {
  for (const Deadline end(kRestWait); reserved_bytes_ > 0;) {
    if (end.passed()) return false;
    unreserved_.wait_for(mutex_, end.left());
  }
  close_buffer();
  // Another thread may seal the log meanwhile.
  while (!buffers_.empty()) await_durable(closed_.lsn);
  return (sealed_ && closed_.epoch == epoch_) || write_empty_block();
}

bool Log::while_at_rest(FunctionRef<void()> action) {
  const absl::Cleanup go_on = [this] {
    const MutexLock lock(mutex_);
    resting_ = false;
    unreserved_.notify_all();
  };
  {
    const MutexLock lock(mutex_);
    FOSTERFS_CHECK(!resting_);
    resting_ = true;
    if (!come_to_rest()) return false;
  }
  action();
  return true;
}

void Log::resize(uint64_t log_bytes) {
  const MutexLock lock(mutex_);
  FOSTERFS_CHECK(resting_ && buffers_.empty() && tail_ == closed_.lsn);
  layout_.resize(log_bytes);
}

Boundary Log::close_block() {
  const MutexLock lock(mutex_);
  close_buffer();
  return closed_;
}

bool Log::release(Lsn tail) {
  const MutexLock lock(mutex_);
  FOSTERFS_CHECK(tail <= durable_);
  const Lsn before = std::exchange(tail_, std::max(tail_, tail));
  return tail_ > before;
}

std::optional<OwnedRecord> Log::read(Lsn lsn) {
  const auto decode = [&](ByteView bytes) -> std::optional<OwnedRecord> {
    const auto record = decode_record(bytes, lsn, layout_.seed());
    return record ? std::optional(OwnedRecord(*record)) : std::nullopt;
  };
  {
    const MutexLock lock(mutex_);
    for (const Buffer& buffer : buffers_) {
      const size_t used = kBlockHeaderSize + buffer.header.record_bytes;
      if (lsn >= buffer.header.start && lsn < buffer.header.start + used) {
        return decode(buffer.memory.bytes().first(used).subspan(lsn - buffer.header.start));
      }
    }
    if (lsn >= durable_) return std::nullopt;
  }
  const Lsn sector(round_down(lsn.value(), kPageSize));
  const AlignedBuffer sectors(
      round_up(lsn - sector + kRecordHeaderSize + kMaxRecordPayload, kPageSize));
  const Layout layout = layout_;
  const auto copies = mirror_.copies();
  for (const std::shared_ptr<Device>& copy : copies) {
    std::optional<Error> failure;
    // A bad sector may lie beyond the end of the record.
    for (size_t size = sectors.size(); size > 0; size -= kPageSize) {
      try {
        layout.read_ring(*copy, sector, sectors.bytes().first(size));
      } catch (const Error& error) {
        if (error.is_shortage()) throw;
        failure = error;
        continue;
      }
      if (auto record = decode(sectors.bytes().first(size).subspan(lsn - sector))) return record;
      break;
    }
    if (failure && copy == copies.back()) throw Error(*failure);
  }
  return std::nullopt;
}

void Log::scan(Lsn from, bool mend, FunctionRef<bool(const Block&)> visit) {
  const Lsn end = durable_end();
  if (from >= end) return;
  MirrorReader reader(mirror_, layout_, from,
                      mend ? MirrorReader::Mode::kMend : MirrorReader::Mode::kLook);
  while (reader.position() < end) {
    const auto block = reader.next();
    if (!block) {
      fosterfs::fail(kDamaged, "{}: the log is damaged at LSN {}", mirror_.path(),
                     reader.position());
    }
    if (!visit(*block)) return;
  }
}

Lsn Log::tail() const {
  const MutexLock lock(mutex_);
  return tail_;
}

Lsn Log::head() const {
  const MutexLock lock(mutex_);
  return current_head();
}

Lsn Log::records_end() const {
  const MutexLock lock(mutex_);
  return records_end_;
}

Lsn Log::closed_end() const {
  const MutexLock lock(mutex_);
  return closed_.lsn;
}

Lsn Log::durable_end() const {
  const MutexLock lock(mutex_);
  return durable_;
}

uint64_t Log::last_epoch() const {
  const MutexLock lock(mutex_);
  return closed_.epoch;
}

uint64_t Log::bytes_since(Lsn lsn) const {
  const MutexLock lock(mutex_);
  return lsn >= records_end_ ? 0 : layout_.distance(lsn, current_head());
}

uint64_t Log::free_bytes() const {
  const MutexLock lock(mutex_);
  const uint64_t used = layout_.distance(tail_, current_head()) + kPageSize + kRingSlack;
  return layout_.ring_bytes() - std::min(used, layout_.ring_bytes());
}

LogStats Log::stats() const {
  const MutexLock lock(mutex_);
  return stats_;
}

}  // namespace fosterfs::wal
