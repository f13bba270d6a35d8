#include "tests/sim/machine.h"

#include <utility>

#include "fs/offline/format.h"
#include "src/base/checksum.h"
#include "wal/membership.h"

namespace fosterfs::sim {

void require(bool kept, const std::string& otherwise) {
  if (!kept) throw std::logic_error(otherwise);
}

bool any_mutation(Role /*role*/, const Io& io) { return io.mutates(); }

Disks Disks::blank(uint64_t data_bytes, size_t log_count) {
  Disks disks{.data = std::make_shared<testing::MemoryDevice>("data", data_bytes),
              .archive = std::make_shared<testing::MemoryStore>("archive")};
  while (disks.logs.size() < log_count) {
    const std::string path = fmt::format("log{}", disks.logs.size());
    disks.logs.push_back(std::make_shared<testing::MemoryDevice>(path, kMinLogBytes));
  }
  return disks;
}

Disks Disks::format(uint64_t data_bytes, size_t log_count) {
  Disks disks = blank(data_bytes, log_count);
  testing::ManualRuntime runtime;
  const Members members = disks.members();
  format_volume(members, {.volume = {{1, 2, 3}}, .log_salt = 4}, runtime.clock);
  Volume volume(members, {}, runtime.runtime());
  FileSystem::format(volume.store(), {}, runtime.clock);
  volume.close();
  return disks;
}

Members Disks::members() const {
  return {.data = data,
          .log = logs.front(),
          .archive = archive,
          .mirrors = {logs.begin() + 1, logs.end()}};
}

std::string Disks::archive_path() const {
  return wal::Membership(members().logs()).current().member(Role::kArchive).path;
}

Disks Disks::clone() const {
  Disks copy{.data = data ? data->clone() : nullptr,
             .archive = archive ? archive->clone() : nullptr};
  for (const auto& log : logs) copy.logs.push_back(log->clone());
  return copy;
}

std::vector<testing::MemoryMember*> Disks::all() const {
  std::vector<testing::MemoryMember*> members;
  members.reserve(logs.size() + 2);
  for (const auto& log : logs) members.push_back(log.get());
  if (archive) members.push_back(archive.get());
  if (data) members.push_back(data.get());
  return members;
}

void Disks::power_cut(uint64_t seed) const {
  for (testing::MemoryMember* member : all()) member->power_cut(seed);
}

Mount::Mount(const Disks& disks, const VolumeOptions& options, const Runtime& runtime)
    : volume(disks.members(), options, runtime),
      transactions(hooks, {}, runtime),
      scrubber(volume, fs, runtime) {}

Machine::Machine(Disks disks) : disks_(std::move(disks)) {
  rewire([](Disks&) {});
}

void Machine::watch(const std::shared_ptr<testing::MemoryDevice>& device, Role role) {
  device->set_hook([this, role, itself = std::weak_ptr(device)](const Io& io) {
    before(role, io);
    if (io.kind != IoKind::kWrite || io.offset < kSuperblockArea) return;
    if (role == Role::kData) write_ahead_.note_data_write(itself.lock());
    if (role == Role::kLog) write_ahead_.note_log_write(itself.lock(), io, disks_.archive.get());
  });
}

void Machine::check_write_ahead() {
  const std::string& breach = write_ahead_.breach(disks_.archive.get());
  require(breach.empty(), breach);
}

void Machine::rewire(FunctionRef<void(Disks&)> change) {
  change(disks_);
  if (disks_.data) watch(disks_.data, Role::kData);
  for (const auto& log : disks_.logs) watch(log, Role::kLog);
  if (disks_.archive)
    disks_.archive->set_hook([this](const Io& io) { before(Role::kArchive, io); });
}

void Machine::before(Role role, const Io& io) {
  // Only a member that was unplugged, and so kept its power, gets here.
  if (!powered_) fail(EIO, "the machine has no power");
  if (trap_ && !down() && trap_->counts(role, io) && trap_->skip-- == 0) {
    std::exchange(trap_, {})->spring();
  }
  if (killed_) fail(EIO, "the daemon was killed");
  if (!powered_) return;  // the I/O during which the power went is torn
  mutations_ += io.mutates() ? 1 : 0;
  digest_ = checksum(as_bytes(io.name), (digest_ * 31) + io.offset + io.size);
  if (observer_) observer_(role, io);
}

void Machine::mount(const VolumeOptions& options) {
  mount_ = std::make_unique<Mount>(disks_, options, runtime_.runtime());
}

void Machine::unmount() {
  const std::unique_ptr<Mount> ending = std::move(mount_);
  ending->scrubber.close();
  ending->transactions.close();
  ending->volume.close();
}

void Machine::cut_power() {
  for (testing::MemoryMember* member : disks_.all()) member->power_off();
  powered_ = false;
}

void Machine::restart(uint64_t seed) {
  killed_ = true;
  mount_.reset();
  check_write_ahead();
  if (!powered_) disks_.power_cut(seed);
  powered_ = true;
  killed_ = false;
}

}  // namespace fosterfs::sim
