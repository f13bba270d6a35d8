// The volume's two copies, as those who read and write pages see them. Which device or folder plays
// each part, and what becomes of one that fails, is decided above. All of it is thread-safe.
#pragma once

#include "archive/archive.h"
#include "restore/page_writes.h"
#include "src/base/error.h"
#include "wal/checkpoint.h"

namespace fosterfs::restore {

class ArchiveCopy {
 public:
  using Pointer = std::shared_ptr<archive::Archive>;

  virtual ~ArchiveCopy() = default;

  // Null while there is none. It stays usable for whoever holds it.
  virtual Pointer get() const = 0;
  // Throws EIO while there is none.
  virtual Pointer require() const = 0;
  // False while there is none, or it is being filled.
  virtual bool is_whole() const = 0;
  // While it is being filled: the archive before it, if that is at hand. It takes no more runs.
  virtual Pointer former() const { return nullptr; }

  // The log before this is archived. It is none while there is no archive.
  Lsn end() const {
    const Pointer archive = get();
    return archive ? archive->end() : Lsn();
  }
  // The log before this need not be kept for archiving.
  Lsn done_with() const {
    const Pointer archive = get();
    return archive ? archive->end() : Lsn::max();
  }
};

enum class ReadResult : uint8_t {
  kRead,
  kAbsent,      // no device holds some of these pages
  kUnreadable,  // the device works, but not for some of these pages
};

// A failure that takes the device out of service is not thrown. A shortage is, and so is the
// failure of a write to a device that stays.
class DataCopy {
 public:
  using ReadResult = restore::ReadResult;

  virtual ~DataCopy() = default;

  // The size of the volume.
  virtual uint64_t pages() const = 0;
  virtual bool has_device() const = 0;
  // False while there is no device, or it is being filled.
  virtual bool is_whole() const = 0;

  // The operations' offsets are those of pages. Missing segments are requested.
  virtual ReadResult read(std::span<const ReadOp> ops) = 0;
  // Reads the device that came before the present one, if that is still at hand. It is up to date
  // during a planned replace, and may be stale if it has failed.
  virtual ReadResult read_former(std::span<const ReadOp> ops) = 0;
  // Writes pages, in ascending order, whose log is durable. A page that no device should hold yet
  // is dropped, which counts as writing it. Returns those that must be tried again, because their
  // segment is being restored.
  virtual std::vector<PageId> write(std::span<const PageImage> pages) = 0;
  // If it throws, the writes since the last flush must be made again.
  virtual void flush() = 0;
  // The error of a device that takes no writes for now. The next flush that succeeds clears it.
  virtual std::optional<Error> refusal() const = 0;
  // As in Device.
  virtual uint64_t room() = 0;
  virtual void discard(PageRange range) = 0;
  // Checks that the device is still there, without I/O.
  virtual void check_present() = 0;

  virtual void describe_restore(wal::Checkpoint& checkpoint) const = 0;
};

// The data device, as the one restorer sees it.
class RestoreTarget {
 public:
  struct Step {
    uint64_t generation = 0;  // of the device that is being filled
    std::vector<PageRange> ranges;
  };

  virtual ~RestoreTarget() = default;

  // None if no restore is running. Until end_step, write-back keeps out of the step's ranges.
  virtual std::optional<Step> begin_step() = 0;
  virtual void write_step(const Step& step, std::span<const PageImage> pages) = 0;
  // If `filled`, flushes the device and counts the ranges as restored. If this or write_step
  // throws, as for a shortage, end_step follows without `filled`, and then does not throw.
  virtual void end_step(const Step& step, bool filled) = 0;

  // As in DataCopy.
  virtual ReadResult read_former(std::span<const ReadOp> ops) = 0;
  // Whether the former device holds every version that write-back had written when the step began.
  virtual bool has_current_former() const = 0;
};

}  // namespace fosterfs::restore
