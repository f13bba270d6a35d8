#pragma once

#include "fs/engine/gate.h"
#include "fs/engine/space/free_space.h"

namespace fosterfs {

// The room that a sparse data image has left on its host. Writes that allocate are refused before
// that is used up, since a page that is acknowledged must find its place, and the log and the
// archive may lie on the same disk. Thread-safe.
class HostRoom {
 public:
  HostRoom(const PageContext& context, FreeSpace& space, restore::DataCopy& data)
      : context_(context), space_(space), data_(data) {}

  // These three go by the last measurement, and do no I/O.
  bool lacks_room(const Demand& demand) const;
  uint64_t reservable_bytes() const;
  void note_allocation(uint64_t pages);

  void measure();
  // For a job: measures, and makes room if that is lacking, so that is_short() needs no writer.
  void review();
  // Gives all of the volume's free pages back to the host. Returns whether any were left to give.
  bool give_back();
  // Gives back as many as it takes. Throws ENOSPC if that is not enough.
  void make_room(const Demand& demand);
  // Whether the last make_room() was refused, and room is still lacking.
  bool is_short() const { return refused_ && lacks_room(kLargeWrite); }

 private:
  static constexpr Demand kLargeWrite{.new_pages = Batch::kMaxClaimedPages};

  bool give_back_some();
  uint64_t needed_bytes() const;
  uint64_t left_bytes() const;

  const PageContext& context_;
  FreeSpace& space_;
  restore::DataCopy& data_;
  std::atomic<uint64_t> measured_ = kUnlimitedRoom;
  std::atomic<uint64_t> taken_ = 0;  // at most, since then
  std::atomic<bool> refused_ = false;
};

}  // namespace fosterfs
