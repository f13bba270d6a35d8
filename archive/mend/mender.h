#pragma once

#include "archive/archive.h"
#include "archive/mend/image_taker.h"

namespace fosterfs::archive {

struct MendOptions {
  PageId page_limit;  // above every page that was ever in use
  // Damage that is found only later makes the mend fail, so this saves attempts.
  bool verify_first = true;
  // Also look at the pages that no damage touches, which an earlier mend may have had to leave
  // lost.
  bool check_every_page = false;
  // If there may be no room to rewrite all runs, leave out the later ones that are sound. If there
  // may be none even then, keep only the marks of the history up to there.
  bool may_give_up_history = false;
};

// What a mend cannot keep of the past.
struct HistoryLoss {
  bool is_any = false;
  std::optional<WallTime> from;  // none if it reaches back to the oldest history
  WallTime to;
  size_t marks = 0;        // that may need something which is lost
  bool for_space = false;  // the older moments were given up, but for the marks

  bool operator==(const HistoryLoss&) const = default;
};

// Rewrites a damaged archive as one sound base, with its marks and all history that can still be
// read. The pages in use whose chains are broken come from the volume. Any other version that is
// lost is refused from then on. The order of calls is:
//
//   step() until false;  offer() and add() for a walk over the volume;  note_free() until false;
//   finish();  step() until false
//
// The archive serves and grows meanwhile. A failure or a crash loses nothing, and the parts of the
// base that are done stay. After an error that may pass, the call can be repeated. One thread at a
// time may use the mender.
class Mender final : public ImageTaker {
 public:
  // The archive outlives the mender.
  Mender(Archive& archive, const Superblock& volume, const MendOptions& options);
  ~Mender() override;

  // Does a bounded piece of work, or returns false. Call it now and again during the walk too.
  bool step();

  // What the steps have read and written, and an estimate of all that they will.
  uint64_t done_bytes() const;
  uint64_t total_bytes() const;

  // The walk must offer every page that is in use, unless it gets an image in the log meanwhile.
  bool offer(const PageVersion& version) override;
  void add(const PageVersion& version, ByteView page) override;
  // Asks which of some more pages are allocated, as their tombstones may be lost. Returns false if
  // there are no more.
  bool note_free(FunctionRef<std::vector<bool>(PageRange)> allocated);
  // The log is archived up to where it was after the last of those calls.
  HistoryLoss finish(WallTime now);

 private:
  class Work;
  const std::unique_ptr<Work> work_;
};

}  // namespace fosterfs::archive
