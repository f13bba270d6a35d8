#include "tests/sim/machine.h"

#include <utility>

#include "fs/volume/format.h"
#include "src/base/checksum.h"

namespace fosterfs::sim {

void require(bool kept, const std::string& otherwise) {
  if (!kept) throw std::logic_error(otherwise);
}

bool any_mutation(Role /*role*/, const Io& io) { return io.mutates(); }

Disks Disks::format(uint64_t data_bytes) {
  Disks disks{std::make_shared<testing::MemoryDevice>("data", data_bytes),
              std::make_shared<testing::MemoryDevice>("log", kMinLogBytes),
              std::make_shared<testing::MemoryStore>("archive")};
  testing::ManualRuntime runtime;
  const Members members{disks.data, disks.log, disks.archive};
  format_volume(members, {.volume = {{1, 2, 3}}, .log_salt = 4}, runtime.clock);
  Volume volume(members, {}, runtime.runtime());
  FileSystem::format(volume.store(), {}, runtime.clock);
  volume.close();
  return disks;
}

Disks Disks::clone() const {
  return {data ? data->clone() : nullptr, log->clone(), archive->clone()};
}

std::vector<testing::MemoryMember*> Disks::all() const {
  std::vector<testing::MemoryMember*> members{log.get(), archive.get()};
  if (data) members.push_back(data.get());
  return members;
}

void Disks::power_cut(uint64_t seed) const {
  for (testing::MemoryMember* member : all()) member->power_cut(seed);
}

Mount::Mount(const Disks& disks, const VolumeOptions& options, const Runtime& runtime)
    : volume({disks.data, disks.log, disks.archive}, options, runtime),
      fs(volume.store(), {}, runtime) {}

Machine::Machine(Disks disks) : disks_(std::move(disks)) {
  watch(*disks_.data, Role::kData);
  watch(*disks_.log, Role::kLog);
  watch(*disks_.archive, Role::kArchive);
}

void Machine::watch(testing::MemoryMember& member, Role role) {
  member.set_hook([this, role](const Io& io) { before(role, io); });
}

void Machine::set_data(std::shared_ptr<testing::MemoryDevice> device) {
  disks_.data = std::move(device);
  if (disks_.data) watch(*disks_.data, Role::kData);
}

void Machine::before(Role role, const Io& io) {
  if (trap_ && !down() && trap_->counts(role, io) && trap_->skip-- == 0) {
    std::exchange(trap_, {})->spring();
  }
  if (killed_) fail(EIO, "the daemon was killed");
  // The I/O during which the power went is torn. A device that was unplugged is not told.
  if (!powered_) return;
  mutations_ += io.mutates() ? 1 : 0;
  digest_ = checksum(as_bytes(io.name), (digest_ * 31) + io.offset + io.size);
  if (observer_) observer_(role, io);
}

void Machine::mount(const VolumeOptions& options) {
  mount_ = std::make_unique<Mount>(disks_, options, runtime_.runtime());
}

void Machine::unmount() {
  const std::unique_ptr<Mount> ending = std::move(mount_);
  ending->fs.close();
  ending->volume.close();
}

void Machine::cut_power() {
  for (testing::MemoryMember* member : disks_.all()) member->power_off();
  powered_ = false;
}

void Machine::restart(uint64_t seed) {
  killed_ = true;
  mount_.reset();
  if (!powered_) disks_.power_cut(seed);
  powered_ = true;
  killed_ = false;
}

}  // namespace fosterfs::sim
