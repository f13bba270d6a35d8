#pragma once

#include <list>

#include "wal/block_reader.h"
#include "wal/mirror.h"

namespace fosterfs::wal {

// Reads all copies of a log side by side, and gives each block that any of them holds. A crash
// leaves them with different tails, and damage with different gaps.
class MirrorReader {
 public:
  enum class Mode : uint8_t { kLook, kMend };  // kMend writes a block to each copy that lacks it

  MirrorReader(Mirror& log, const Layout& layout, Lsn from, Mode mode);

  // These are as in BlockReader. next() throws only for a shortage, or if no copy can be read.
  std::optional<Block> next();
  Lsn position() const { return position_; }
  uint64_t epoch() const { return epoch_; }
  bool durable_beyond();

  // Whether some copy has lacked a block.
  bool copies_differed() const { return differed_; }

 private:
  struct Copy {
    Copy(std::shared_ptr<Device> source, const Layout& layout, Lsn from)
        : device(std::move(source)), reader(*device, layout, from) {}

    std::shared_ptr<Device> device;
    BlockReader reader;
    std::optional<Block> block;
    bool gone = false;
  };

  // Returns the copy with the best next block, if any has one.
  const Copy* read_all();

  Mirror& log_;
  const Layout layout_;
  const Mode mode_;
  std::list<Copy> copies_;
  Lsn position_;
  uint64_t epoch_ = 0;
  bool differed_ = false;
};

}  // namespace fosterfs::wal
