// Two ways to start an archive from the pages of a volume, in place of the log that led to them.
#pragma once

#include "archive/archive.h"
#include "archive/mend/image_taker.h"

namespace fosterfs::archive {

// For a volume that is in use. The archive takes the log from `start` on as usual, and has a gap
// before that until the builder is done; after a crash or a failure, format it and begin again. One
// thread at a time may use the builder, beside any that use the archive.
class BaseBuilder final : public ImageTaker {
 public:
  // The archive is empty, and outlives the builder. `start` is any boundary of the log.
  BaseBuilder(Archive& archive, Lsn start, const Superblock& volume);
  ~BaseBuilder() override;

  // Takes every page that is in use, in any order and any number of times, each in a version that
  // was current at or after `start`. A page that has an image in the log since then may be left
  // out.
  void add(const PageVersion& version, ByteView page) override;
  bool offer(const PageVersion& /*version*/) override { return true; }
  // No page follows, and the log is archived beyond every version given.
  void finish(WallTime now);
  // Does a bounded piece of merging, or returns false. Call it until then now and again, to keep
  // the files few. After finish(), false means that the archive is complete and verified.
  bool step();

 private:
  struct Work;
  const std::unique_ptr<Work> work_;
};

// For a volume that is not in use, whose pages come in order. It writes each once.
class BaseWriter {
 public:
  // The store holds an empty archive, which is to have the volume as it was at `point`.
  BaseWriter(FileStore& store, const Superblock& volume, const Point& point,
             const Tuning& tuning = {});
  ~BaseWriter();

  void add(const PageVersion& version, ByteView page);
  // After the last page. Does a bounded piece of work, and returns false once the base is durable
  // and verified.
  bool finish_step();

 private:
  struct Work;
  const std::unique_ptr<Work> work_;
};

}  // namespace fosterfs::archive
