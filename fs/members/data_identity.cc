#include "fs/members/data_identity.h"

#include "fs/members/record.h"

namespace fosterfs {

Superblock data_superblock(Superblock volume, uint64_t generation) {
  if (volume.former_data && volume.former_data->generation == generation) return_to_former(volume);
  return wal::superblock_for(std::move(volume), Role::kData);
}

void require_data_size(const Device& device, uint64_t pages) {
  if (device.size() / kPageSize < pages) {
    fail(EINVAL, "{} is too small: it holds {} bytes but the volume needs {}", device.path(),
         device.size(), pages * kPageSize);
  }
}

SuperblockCopies identify_data(Device& device, const Superblock& wanted) {
  SuperblockCopies copies = read_superblock(device);
  const Superblock& found = copies.newest;
  if (found.volume != wanted.volume || found.role != Role::kData) {
    fail(EMEDIUMTYPE, "{} is foreign: it is the {} member of volume {}", device.path(),
         role_name(found.role), found.volume.to_string());
  }
  if (found.generation != wanted.generation) {
    fail(ESTALE, "{} is stale: it has generation {}, and the volume is at {}", device.path(),
         found.generation, wanted.generation);
  }
  return copies;
}

void require_log_not_older(Device& device, const Superblock& log, const std::string& log_path) {
  Superblock found;
  try {
    found = read_superblock(device).newest;
  } catch (const Error& error) {
    if (error.is_shortage()) throw;
    return;  // then it is no data device, and says nothing of the log
  }
  if (found.volume == log.volume && found.sequence > log.sequence) {
    fail(ESTALE, "the log {} is older than {}; name the volume's current log", log_path,
         device.path());
  }
}

}  // namespace fosterfs
