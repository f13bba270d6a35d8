#include "tests/sim/page_faults.h"

#include "tests/support/errors.h"
#include "wal/layout.h"

namespace fosterfs::sim {
namespace {

using testing::MemoryDevice;

void inflict_at(PageFault fault, MemoryDevice& device, uint64_t offset, ByteView other,
                Dice& dice) {
  switch (fault) {
    case PageFault::kFlip:
      return device.flip_bit(offset + dice.below(kPageSize));
    case PageFault::kZero:
      return device.poke(offset, Bytes(kPageSize));
    case PageFault::kTear:
      return device.poke(offset, other.first((1 + dice.below(7)) * MemoryDevice::kSectorSize));
    case PageFault::kUnreadable:
      device.poke(offset, Bytes(kPageSize));  // or a clone, which is healthy, would still hold it
      return device.make_unreadable(offset, kPageSize);
    default:
      return device.poke(offset, other);
  }
}

}  // namespace

const char* name_of(PageFault fault) {
  constexpr std::array kNames{"flipped bits",       "zeroed pages",       "torn pages",
                              "unreadable sectors", "misdirected writes", "lost writes"};
  return kNames.at(static_cast<size_t>(fault));
}

void inflict(PageFault fault, MemoryDevice& device, const MemoryDevice& earlier, Dice& dice) {
  std::vector<uint64_t> pages = device.written_pages();
  const uint64_t end = std::min(device.size(), earlier.size());
  std::erase_if(pages, [&](uint64_t offset) { return offset < kSuperblockArea || offset >= end; });
  if (pages.empty()) return;
  // Low ids are allocated first, so the roots and most nodes lie there.
  const auto pick = [&] { return pages[dice.below(1 + dice.below(pages.size()))]; };
  for (uint64_t count = 1 + dice.below(1 + (pages.size() / 4)); count > 0; --count) {
    const uint64_t offset = pick();
    const Bytes other = fault == PageFault::kMisdirect ? device.peek(pick(), kPageSize)
                                                       : earlier.peek(offset, kPageSize);
    inflict_at(fault, device, offset, other, dice);
  }
}

std::vector<uint64_t> ring_pages(const MemoryDevice& log) {
  const uint64_t ring = wal::Layout(read_superblock(*log.clone()).newest).slot_offset(2);
  std::vector<uint64_t> pages = log.written_pages();
  std::erase_if(pages, [&](uint64_t offset) { return offset < ring; });
  return pages;
}

void harm_superblock(MemoryDevice& device, Dice& dice) {
  bool intact = false;
  testing::error_of([&] { intact = read_superblock(*device.clone()).intact; });
  if (intact) device.flip_bit((dice.below(2) * kSuperblockArea / 2) + dice.below(100));
}

}  // namespace fosterfs::sim
