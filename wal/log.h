// The write-ahead log. A block goes through these states, in LSN order but for the writing:
//
//   open -> closed -> being written -> written -> durable (all before it are written too)
//
// There is no writer thread. Whoever needs durability writes all that is waiting, and those who
// come meanwhile share the next write.
#pragma once

#include <atomic>
#include <deque>

#include "src/base/aligned_buffer.h"
#include "src/base/error.h"
#include "wal/analysis.h"
#include "wal/format.h"

namespace fosterfs::wal {

// What the log needs of the layers above it. No call holds the log's lock.
class LogOwner {
 public:
  enum class Shortage : uint8_t { kRing, kPageTable };

  virtual ~LogOwner() = default;
  // Works towards releasing the tail or shrinking the page table. Throws if it cannot.
  virtual void make_room(Shortage shortage) = 0;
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
  // past a full table.
  class Reservation {
   public:
    Reservation(Log& log, size_t bytes, size_t records);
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
  Log(Device& device, const Layout& layout, const LogEnd& found, PageTable& table,
      const Clock& clock);

  // `epoch` must be durably recorded and never used before. The ring is kept from `tail` on.
  // The copies of a mirror are first given the same tail.
  void start(uint64_t epoch, Lsn tail, LogOwner& owner);
  // After a failure, goes on with new devices, which hold none of the ring. The archive must hold
  // all of it, up to close_block().
  void resume(uint64_t epoch);
  bool writable() const { return writable_; }
  // Throws EROFS before start(), and EIO after a failure.
  void require_writable() const;
  // Stops all writing for good: what a failed write left on the device is unknown (rule D3).
  void fail(const Error& error);
  std::string failure() const;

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
  const Layout& layout() const { return layout_; }
  LogStats stats() const;

 private:
  struct Buffer {
    BlockHeader header;
    AlignedBuffer memory;
    bool written = false;
  };

  enum class Lack : uint8_t { kNothing, kRing, kPageTable, kWindow };

  void scan(Lsn from, bool mend, FunctionRef<bool(const Block&)> visit);
  void reserve(size_t bytes, size_t records);
  Lack lack_for(size_t bytes, size_t records) const FOSTERFS_REQUIRES(mutex_);
  void unreserve(Reservation& reservation) FOSTERFS_REQUIRES(mutex_);
  void throw_unless_writable() const FOSTERFS_REQUIRES(mutex_);
  Lsn current_head() const FOSTERFS_REQUIRES(mutex_);
  void open_buffer() FOSTERFS_REQUIRES(mutex_);
  void close_buffer() FOSTERFS_REQUIRES(mutex_);
  // Waits until `target` is durable. Returns whether this thread had to write.
  bool await_durable(Lsn target) FOSTERFS_REQUIRES(mutex_);
  // Unlocks meanwhile.
  void write_waiting() FOSTERFS_REQUIRES(mutex_);

  Device& device_;
  const Layout& layout_;
  PageTable& table_;
  const Clock& clock_;
  const Lsn differ_from_;
  LogOwner* owner_ = nullptr;
  std::atomic<bool> writable_ = false;

  mutable Mutex mutex_;
  CondVar progress_;
  CondVar unreserved_;
  std::deque<Buffer> buffers_ FOSTERFS_GUARDED_BY(mutex_);  // the blocks that are not yet durable
  std::vector<AlignedBuffer> spare_memory_ FOSTERFS_GUARDED_BY(mutex_);
  bool open_ FOSTERFS_GUARDED_BY(mutex_) = false;  // the last of buffers_ takes records
  bool sealed_ FOSTERFS_GUARDED_BY(mutex_);
  uint64_t epoch_ FOSTERFS_GUARDED_BY(mutex_);
  // tail_ <= durable_ <= issued_ <= closed_.lsn
  Lsn tail_ FOSTERFS_GUARDED_BY(mutex_);
  Lsn durable_ FOSTERFS_GUARDED_BY(mutex_);
  Lsn issued_ FOSTERFS_GUARDED_BY(mutex_);
  Boundary closed_ FOSTERFS_GUARDED_BY(mutex_);
  Lsn records_end_ FOSTERFS_GUARDED_BY(mutex_);
  size_t writes_in_flight_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  size_t reserved_bytes_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  size_t reserved_records_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  std::string failure_ FOSTERFS_GUARDED_BY(mutex_);
  LogStats stats_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs::wal
