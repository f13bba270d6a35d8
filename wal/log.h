// The write-ahead log. A block goes through these states, in LSN order but for the writing:
//
//   open -> closed -> being written -> written -> durable (all before it are written too)
//
// There is no writer thread. Whoever needs durability writes all that is waiting, and those who
// come meanwhile share the next write. A write that meets a shortage leaves its blocks closed, and
// the next one repeats them byte for byte.
#pragma once

#include <atomic>
#include <deque>

#include "src/base/aligned_buffer.h"
#include "src/base/error.h"
#include "wal/analysis.h"
#include "wal/format.h"

namespace fosterfs::wal {

// There is no room for a batch. The log does nothing about that: the admission step does.
class LogFull : public Error {
 public:
  enum class Lack : uint8_t { kRing, kPageTable };

  explicit LogFull(Lack lack)
      : Error(ErrorKind::kShortage, ENOBUFS, "the log is full"), lack_(lack) {}

  Lack lack() const { return lack_; }

 private:
  Lack lack_;
};

// What the log tells the layers above it. No call holds the log's lock.
class LogOwner {
 public:
  virtual ~LogOwner() = default;
  // A full block waits for write_closed(). The caller may hold latches.
  virtual void block_closed() = 0;
  virtual void log_failed(const Error& error) = 0;
};

struct LogStats {
  uint64_t writes = 0;
  uint64_t syncs = 0;
  uint64_t shared_syncs = 0;
};

// Thread-safe.
class Log final : public BlockSource {
 public:
  // Room for one batch in memory, in the ring and in the page table. With zero `records`, it gets
  // past a full table. Throws LogFull, also if fewer than `spare` bytes of the ring would be left.
  class Reservation {
   public:
    Reservation(Log& log, size_t bytes, size_t records, uint64_t spare = 0);
    Reservation(const Reservation&) = delete;
    Reservation& operator=(const Reservation&) = delete;
    ~Reservation();

   private:
    friend class Log;
    Log& log_;
    size_t bytes_;
    size_t records_;
  };

  // It is read-only until start().
  Log(Mirror& mirror, Layout& layout, const LogEnd& found, PageTable& table, const Clock& clock);

  // `epoch` must be durably recorded and never used before. The ring is kept from `tail` on.
  // The copies of a mirror are first given the same tail.
  void start(uint64_t epoch, Lsn tail, LogOwner& owner);
  // After a failure, goes on with new devices of that size, which hold none of the ring. The
  // archive must hold all of it, up to close_block(). `tail` must lie whole laps before that
  // boundary.
  void resume(uint64_t epoch, uint64_t log_bytes, Lsn tail);
  // The epoch for resume(): the first in which such a ring starts past every LSN that may have been
  // issued (rule D4).
  uint64_t next_epoch(uint64_t ring_bytes) const;
  bool writable() const { return writable_; }
  // Throws EROFS before start(), and EIO after a failure.
  void require_writable() const;
  // Stops all writing for good: what a failed write left on the device is unknown (rule D3). Does
  // nothing if the error is a shortage, so any error of a log device may be passed here.
  void fail(const Error& error);
  // Why the log has failed. It is empty exactly if it has not.
  std::string failure() const;
  // The lack that keeps blocks, a checkpoint or the superblock from being written, until a write
  // succeeds again. Meanwhile, whoever waits for durability tries that write, and gets this error.
  std::optional<Error> shortage() const;

  // Gives the records their LSNs and enters them in the page table. Never waits for I/O.
  void append(Reservation& reservation, RecordGroup& group);

  // Returns when the record at `lsn`, and all before it, are durable.
  void flush_through(Lsn lsn);
  void flush_all();
  // flush_all() on behalf of an fsync.
  void sync();
  // Writes the full blocks, and leaves the open one.
  void write_closed();
  // Follows a last block that holds records with an empty one, which proves that it was durable.
  void seal();
  // Ends the open block.
  Boundary close_block();
  // Lets the ring before `tail` be overwritten. Returns whether that is more than before.
  bool release(Lsn tail);

  // Runs `action` while nothing is appended, and the log is durable and sealed in this epoch, so
  // that no LSN beyond its end was ever issued. Reservations wait meanwhile, so `action` must make
  // none. Returns false, without running it, if the log does not come to rest.
  bool while_at_rest(FunctionRef<void()> action);
  // Within such an action, once the whole ring is released and the new size is recorded.
  void resize(uint64_t log_bytes);

  // The record at `lsn`, from memory or the device, unless it is overwritten or damaged.
  std::optional<OwnedRecord> read(Lsn lsn);
  // It mends a mirror as it goes, so the ring must be kept from `from` on meanwhile.
  void scan(Lsn from, FunctionRef<bool(const Block&)> visit) override {
    scan(from, writable_, visit);
  }

  Lsn tail() const;
  Lsn head() const;
  Lsn records_end() const;
  Lsn closed_end() const;
  Lsn durable_end() const;
  // Of the last block that is closed.
  uint64_t last_epoch() const;
  // The ring space from `lsn` to the head, or zero if no record follows it.
  uint64_t bytes_since(Lsn lsn) const;
  // The ring space that batches can still take.
  uint64_t free_bytes() const;
  // The same object for the log's whole life, and safe to read from any thread.
  const Layout& layout() const { return layout_; }
  LogStats stats() const;

 private:
  struct Buffer {
    BlockHeader header;
    AlignedBuffer memory;
    bool encoded = false;  // its header is in `memory`, and it never changes again
    bool writing = false;
    bool written = false;
  };

  enum class Lack : uint8_t { kNothing, kRing, kPageTable, kWindow };

  void scan(Lsn from, bool mend, FunctionRef<bool(const Block&)> visit);
  void reserve(size_t bytes, size_t records, uint64_t spare);
  Lack lack_for(size_t bytes, size_t records, uint64_t spare) const FOSTERFS_REQUIRES(mutex_);
  void unreserve(Reservation& reservation) FOSTERFS_REQUIRES(mutex_);
  void throw_unless_writable() const FOSTERFS_REQUIRES(mutex_);
  Lsn current_head() const FOSTERFS_REQUIRES(mutex_);
  void open_buffer() FOSTERFS_REQUIRES(mutex_);
  Buffer& add_to_open_block(RecordGroup& group) FOSTERFS_REQUIRES(mutex_);
  void close_buffer() FOSTERFS_REQUIRES(mutex_);
  // Waits until `target` is durable. Returns whether this thread had to write.
  bool await_durable(Lsn target) FOSTERFS_REQUIRES(mutex_);
  // Whether some block before `target` is neither written nor being written.
  bool needs_write(Lsn target) const FOSTERFS_REQUIRES(mutex_);
  // Unlocks meanwhile. Throws a shortage.
  void write_waiting() FOSTERFS_REQUIRES(mutex_);
  void retire_written() FOSTERFS_REQUIRES(mutex_);
  // Returns whether the log was in service until now.
  bool note_failure(const Error& error) FOSTERFS_REQUIRES(mutex_);
  // Returns false if the ring has no room for it.
  bool write_empty_block() FOSTERFS_REQUIRES(mutex_);
  bool come_to_rest() FOSTERFS_REQUIRES(mutex_);

  Mirror& mirror_;
  Layout& layout_;
  PageTable& table_;
  const Clock& clock_;
  const Lsn differ_from_;
  LogOwner* owner_ = nullptr;
  std::atomic<bool> writable_ = false;

  mutable Mutex mutex_{LockRank::kLog};
  CondVar progress_;
  CondVar unreserved_;
  std::deque<Buffer> buffers_ FOSTERFS_GUARDED_BY(mutex_);  // the blocks that are not yet durable
  std::vector<AlignedBuffer> spare_memory_ FOSTERFS_GUARDED_BY(mutex_);
  bool open_ FOSTERFS_GUARDED_BY(mutex_) = false;  // the last of buffers_ takes records
  bool sealed_ FOSTERFS_GUARDED_BY(mutex_);
  uint64_t epoch_ FOSTERFS_GUARDED_BY(mutex_);
  // tail_ <= durable_ <= closed_.lsn
  Lsn tail_ FOSTERFS_GUARDED_BY(mutex_);
  Lsn durable_ FOSTERFS_GUARDED_BY(mutex_);
  Boundary closed_ FOSTERFS_GUARDED_BY(mutex_);
  Lsn records_end_ FOSTERFS_GUARDED_BY(mutex_);
  size_t writes_in_flight_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  size_t reserved_bytes_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  size_t reserved_records_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  bool resting_ FOSTERFS_GUARDED_BY(mutex_) = false;  // no room is reserved
  std::optional<Error> failure_ FOSTERFS_GUARDED_BY(mutex_);
  std::optional<Error> shortage_ FOSTERFS_GUARDED_BY(mutex_);  // of the first of buffers_
  LogStats stats_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::wal
