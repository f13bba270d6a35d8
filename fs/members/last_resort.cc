#include "fs/members/last_resort.h"

namespace fosterfs {

using ReadResult = restore::DataCopy::ReadResult;

std::shared_ptr<Device> LastResort::open(const Superblock& volume) {
  const Member& former = *volume.former_data;
  std::shared_ptr<Device> device = open_(former, /*writable=*/false);
  if (!device) return nullptr;
  const Superblock found = read_superblock(*device).newest;
  // It has a later generation if it has itself been made the replacement.
  const bool is_ours = found.volume == volume.volume && found.role == Role::kData &&
                       found.generation >= former.generation;
  return is_ours ? device : nullptr;
}

ReadResult LastResort::read(std::span<const ReadOp> ops) {
  const Superblock volume = membership_.current();
  if (!open_ || !volume.former_data || volume.former_data->generation == hung_) {
    return ReadResult::kAbsent;
  }
  std::shared_ptr<Device> device;
  try {
    device = open(volume);
    if (!device) return ReadResult::kAbsent;
    device->read(ops);
    return ReadResult::kRead;
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    if (error.code() == ETIMEDOUT) hung_ = volume.former_data->generation;
    const bool may_pass = device && error.kind() == ErrorKind::kPassing;
    return may_pass ? ReadResult::kUnreadable : ReadResult::kAbsent;
  }
}

}  // namespace fosterfs
