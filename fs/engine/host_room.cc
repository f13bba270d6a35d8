#include "fs/engine/host_room.h"

#include "src/io/retry.h"

namespace fosterfs {
namespace {

// What is left to the host, unless that is small. An archive on the same disk keeps more than this
// free, so its history gives way before writes are refused here.
constexpr uint64_t kMargin = 8 * kMiB;
// What a new page may cost the host: the archive may put its copy on the same disk.
constexpr uint64_t kPageCost = 2 * kPageSize;

}  // namespace

uint64_t HostRoom::needed_bytes() const {
  const SpaceUsage usage = space_.usage();
  const uint64_t ours = std::min(left_bytes(), kMaxDeviceBytes) +
                        ((usage.total_pages - usage.free_pages) * kPageSize);
  return std::min(kMargin, ours / 8) + (space_.reserved() * kPageCost);
}

uint64_t HostRoom::left_bytes() const {
  const uint64_t measured = measured_;
  return measured - std::min<uint64_t>(measured, taken_);
}

bool HostRoom::lacks_room(const Demand& demand) const {
  return demand.purpose == Purpose::kGrow && demand.new_pages > 0 &&
         left_bytes() < needed_bytes() + ((demand.new_pages + demand.reserved_pages) * kPageSize);
}

uint64_t HostRoom::reservable_bytes() const {
  // Free pages that the image still holds can be given back.
  const uint64_t measured = std::min<uint64_t>(measured_, kMaxDeviceBytes);
  const uint64_t at_most = measured + (space_.undiscarded_pages() * kPageSize);
  return (at_most - std::min(at_most, needed_bytes())) / kPageCost * kPageSize;
}

void HostRoom::note_allocation(uint64_t pages) { taken_ += pages * kPageCost; }

void HostRoom::measure() {
  taken_ = context_.pool.dirty_count() * kPageSize;
  measured_ = data_.room();
}

bool HostRoom::give_back_some() {
  return space_.discard_some([&](PageRange free) { data_.discard(free); });
}

bool HostRoom::give_back() {
  if (data_.room() == kUnlimitedRoom && !data_.refusal()) return false;
  bool gave = false;
  while (give_back_some()) gave = true;
  return gave;
}

void HostRoom::review() {
  try {
    if (const auto refusal = data_.refusal(); refusal && is_lack_of_space(*refusal)) give_back();
    make_room(kLargeWrite);
  } catch (const Error& error) {
    if (!is_lack_of_space(error)) throw;
  }
}

void HostRoom::make_room(const Demand& demand) {
  measure();
  while (lacks_room(demand) && give_back_some()) measure();
  if (lacks_room(demand) && context_.pool.dirty_count() > 0 && !data_.refusal()) {
    context_.write_back.clean_all();  // most dirty pages may have their place already
    measure();
  }
  refused_ = lacks_room(demand);
  if (refused_) fail(ENOSPC, "the disk that holds the data image is full");
}

}  // namespace fosterfs
