#include "wal/mirror_reader.h"

namespace fosterfs::wal {

MirrorReader::MirrorReader(Mirror& log, const Layout& layout, Lsn from, Mode mode)
    : log_(log), layout_(layout), mode_(mode), position_(from) {
  for (std::shared_ptr<Device>& device : log.copies()) {
    copies_.emplace_back(std::move(device), layout_, from);
  }
}

const MirrorReader::Copy* MirrorReader::read_all() {
  const Copy* best = nullptr;
  std::optional<Error> failure;
  bool any_read = false;
  for (Copy& copy : copies_) {
    copy.block.reset();
    if (copy.gone) continue;
    try {
      copy.block = copy.reader.next();
      any_read = true;
    } catch (const Error& error) {
      // This copy may be the only one that holds the block.
      if (error.is_shortage()) throw;
      copy.gone = error.kind() == ErrorKind::kMemberDead;
      failure = error;
    }
    // Of two blocks in one place, the older was cut as a torn tail.
    if (copy.block && (best == nullptr || copy.reader.epoch() > best->reader.epoch())) best = &copy;
  }
  if (!any_read) throw failure.value_or(Error(ENODEV, log_.path() + " is gone"));
  return best;
}

std::optional<Block> MirrorReader::next() {
  const Copy* best = read_all();
  if (best == nullptr) return std::nullopt;
  position_ = best->reader.position();
  epoch_ = best->reader.epoch();
  for (Copy& copy : copies_) {
    if (copy.block && copy.reader.position() == position_) continue;
    differed_ = true;
    copy.reader.skip_to(position_);
    if (mode_ != Mode::kMend) continue;
    std::vector<WriteOp> ops;
    layout_.plan_write(best->block->begin, best->reader.bytes(), ops);
    log_.mend(*copy.device, ops);
  }
  return best->block;
}

bool MirrorReader::durable_beyond() {
  return std::ranges::any_of(copies_,
                             [](Copy& copy) { return !copy.gone && copy.reader.durable_beyond(); });
}

}  // namespace fosterfs::wal
