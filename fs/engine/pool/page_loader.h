#pragma once

#include <optional>
#include <span>

#include "src/page/redo.h"

namespace fosterfs {

// Where the buffer pool gets its pages. Buffers are aligned. Thread-safe.
class PageLoader {
 public:
  struct Loaded {
    Lsn lsn;
    bool needs_write = false;  // the device should hold this version, and may not
  };

  virtual ~PageLoader() = default;

  // The page's newest version, verified. Throws EIO or a shortage.
  virtual Loaded load(const PageVersion& expected, MutableBytes into) = 0;
  // What the device holds, unchecked. Returns false if that fails for any of the pages.
  virtual bool load_unverified(std::span<const PageId> pages,
                               std::span<const MutableBytes> into) = 0;
  // The page's LSN, if these bytes are its newest version.
  virtual std::optional<Lsn> verify(const PageVersion& expected, ByteView bytes) const = 0;

  // Whether the device holds every page, so that reading ahead pays.
  virtual bool has_whole_device() const = 0;
  // Whether a page may become dirty, which needs a log to write ahead.
  virtual bool can_write_back() const = 0;
};

}  // namespace fosterfs
