#include "fs/offline/format.h"

#include "fs/members/empty_log.h"
#include "fs/volume/parts.h"

namespace fosterfs {
namespace {

static_assert(kMinLogBytes == wal::Layout::kMinLogBytes);

// No job runs, and errors are thrown to the caller.
class Unattended final : public wal::LogOwner, public EventSink, public Scheduler {
 public:
  std::unique_ptr<Job> start(std::string /*name*/, Step /*step*/) override { return nullptr; }
  void block_closed() override {}
  void log_failed(const Error& /*error*/) override {}
  void report(Severity /*severity*/, const std::string& /*message*/) override {}
};

uint64_t checked_size(const Device& device, uint64_t wanted, uint64_t least, Role role) {
  if (wanted > device.size()) {
    fail(EINVAL, "{} is too small: it holds {} bytes, not {}", device.path(), device.size(),
         wanted);
  }
  const uint64_t size = round_down(wanted != 0 ? wanted : device.size(), kPageSize);
  if (size < least) {
    fail(EINVAL, "{} is too small: a {} member needs {} MiB, not {} bytes", device.path(),
         role_name(role), least / kMiB, size);
  }
  return size;
}

Superblock describe(const Members& members, const FormatOptions& options) {
  if (options.label.size() > kMaxLabel) {
    fail(EINVAL, "the label has {} bytes, and may have at most {}", options.label.size(),
         kMaxLabel);
  }
  Superblock volume{.volume = options.volume, .sequence = 1, .log_salt = options.log_salt};
  volume.data_pages =
      checked_size(*members.data, options.data_bytes, kMinDataBytes, Role::kData) / kPageSize;
  volume.log_bytes = checked_size(*members.log, options.log_bytes, kMinLogBytes, Role::kLog);
  volume.retain = options.retain;
  volume.archive_limit = options.archive_limit;
  volume.label = options.label;
  volume.features = all_features();
  const auto list = [&](Role role, const std::string& path) {
    volume.members.push_back({role, MemberState::kCurrent, ++volume.last_generation, path});
  };
  list(Role::kData, members.data->path());
  for (const std::shared_ptr<Device>& log : members.logs()) {
    checked_size(*log, volume.log_bytes, kMinLogBytes, Role::kLog);
    list(Role::kLog, log->path());
  }
  list(Role::kArchive, members.archive->path());
  encode_superblock(volume);  // refuses a path that is too long
  return volume;
}

}  // namespace

Superblock begin_format(const Members& members, const FormatOptions& options) {
  Superblock volume = describe(members, options);
  const AlignedBuffer zeros(kSuperblockArea);
  zero_bytes(zeros.bytes());
  members.data->write_at(0, zeros.bytes(), Durability::kDurable);
  for (const auto& log : members.logs()) log->write_at(0, zeros.bytes(), Durability::kDurable);

  archive::format_store(*members.archive, wal::superblock_for(volume, Role::kArchive));
  return volume;
}

void finish_format(const Members& members, const Superblock& volume, const wal::Checkpoint& first) {
  write_superblock(*members.data, wal::superblock_for(volume, Role::kData));
  Superblock carried = wal::superblock_for(volume, Role::kLog);
  for (const std::shared_ptr<Device>& log : members.logs()) {
    write_empty_log(*log, carried, first);
    ++carried.generation;
  }
}

void format_volume(const Members& members, const FormatOptions& options, Clock& clock) {
  finish_format(members, begin_format(members, options), {});
  Unattended unattended;
  VolumeParts engine(members, {.cache_bytes = kMinCacheBytes}, {clock, unattended, unattended});
  engine.start(unattended);
  engine.store.space().create();
  engine.quiesce();
  if (const std::string problem = engine.data.status().problem; !problem.empty()) {
    throw Error(EIO, problem);
  }
}

}  // namespace fosterfs
