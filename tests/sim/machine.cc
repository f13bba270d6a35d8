#include "tests/sim/machine.h"

#include <utility>

#include "src/base/checksum.h"
#include "tests/support/errors.h"
#include "wal/membership.h"

namespace fosterfs::sim {
namespace {

template <typename Pointer>
void choose_among(Pointer& chosen, std::vector<Pointer>& others, const std::string& path) {
  const auto found = std::ranges::find(others, path, &Pointer::element_type::path);
  if (found == others.end()) return;
  std::swap(chosen, *found);
  std::erase(others, nullptr);
}

Members listed_members(Disks disks) {
  disks.choose_by_logs();
  return disks.members();
}

}  // namespace

void require(bool kept, const std::string& otherwise) {
  if (!kept) throw std::logic_error(otherwise);
}

bool any_mutation(Role /*role*/, const Io& io) { return io.mutates(); }

Disks Disks::blank(uint64_t data_bytes, size_t log_count, uint64_t log_bytes) {
  Disks disks{.data = std::make_shared<testing::MemoryDevice>("data", data_bytes),
              .archive = std::make_shared<testing::MemoryStore>("archive")};
  while (disks.logs.size() < log_count) {
    const std::string path = fmt::format("log{}", disks.logs.size());
    disks.logs.push_back(std::make_shared<testing::MemoryDevice>(path, log_bytes));
  }
  return disks;
}

Disks Disks::format(uint64_t data_bytes, size_t log_count, uint64_t log_bytes) {
  Disks disks = blank(data_bytes, log_count, log_bytes);
  testing::ManualRuntime runtime;
  const Members members = disks.members();
  format_volume(members, {.volume = {{1, 2, 3}}, .log_salt = 4}, runtime.clock);
  Volume volume(members, {}, runtime.runtime());
  FileSystem::format(volume.store(), {}, runtime.clock);
  volume.close();
  return disks;
}

Members Disks::members() const {
  std::vector<std::shared_ptr<testing::MemoryDevice>> devices = other_data;
  if (data) devices.push_back(data);
  const auto open_former = [devices](const Member& former, bool /*writable*/) {
    const auto found = std::ranges::find(devices, former.path, &testing::MemoryDevice::path);
    return found == devices.end() ? nullptr : *found;
  };
  return {.data = data,
          .log = logs.front(),
          .archive = archive,
          .mirrors = {logs.begin() + 1, logs.end()},
          .open_former = open_former};
}

void Disks::plug_in(std::shared_ptr<testing::MemoryDevice> device) {
  if (data) other_data.push_back(data);
  data = std::move(device);
}

void Disks::plug_in(std::shared_ptr<testing::MemoryStore> store) {
  if (archive) other_archives.push_back(archive);
  archive = std::move(store);
}

void Disks::choose(std::span<const Member> listed) {
  for (const Member& member : listed) {
    if (member.role == Role::kData) choose_among(data, other_data, member.path);
    if (member.role == Role::kArchive) choose_among(archive, other_archives, member.path);
  }
}

void Disks::choose_by_logs() {
  if (other_data.empty() && other_archives.empty()) return;
  std::vector<std::shared_ptr<Device>> copies;  // which no fault or trap reaches
  copies.reserve(logs.size());
  for (const auto& log : logs) copies.push_back(log->clone());
  testing::error_of([&] { choose(wal::Membership(copies).current().members); });
}

Disks Disks::clone() const {
  Disks copy{.data = data ? data->clone() : nullptr,
             .archive = archive ? archive->clone() : nullptr};
  for (const auto& log : logs) copy.logs.push_back(log->clone());
  for (const auto& device : other_data) copy.other_data.push_back(device->clone());
  for (const auto& store : other_archives) copy.other_archives.push_back(store->clone());
  return copy;
}

std::vector<testing::MemoryMember*> Disks::all() const {
  std::vector<testing::MemoryMember*> members;
  members.reserve(logs.size() + 2 + other_data.size() + other_archives.size());
  for (const auto& log : logs) members.push_back(log.get());
  if (archive) members.push_back(archive.get());
  if (data) members.push_back(data.get());
  for (const auto& device : other_data) members.push_back(device.get());
  for (const auto& store : other_archives) members.push_back(store.get());
  return members;
}

void Disks::power_cut(uint64_t seed) const {
  for (testing::MemoryMember* member : all()) member->power_cut(seed);
}

Mount::Mount(const Disks& disks, const VolumeOptions& options, const Runtime& runtime)
    : volume(listed_members(disks), options, runtime),
      transactions(hooks, {}, runtime),
      scrubber(volume, fs, runtime) {}

Machine::Machine(Disks disks) : disks_(std::move(disks)) {
  rewire([](Disks&) {});
}

void Machine::watch(const std::shared_ptr<testing::MemoryDevice>& device, Role role) {
  device->set_hook([this, role, itself = std::weak_ptr(device)](const Io& io) {
    before(*itself.lock(), role, io);
    if (io.kind != IoKind::kWrite || io.offset < kSuperblockArea) return;
    if (role == Role::kData) write_ahead_.note_data_write(itself.lock());
    if (role == Role::kLog) write_ahead_.note_log_write(itself.lock(), io, disks_.archive.get());
  });
}

void Machine::watch(testing::MemoryStore& store) {
  store.set_hook([this, &store](const Io& io) { before(store, Role::kArchive, io); });
}

void Machine::check_write_ahead() {
  const std::string& breach = write_ahead_.breach(disks_.archive.get());
  require(breach.empty(), breach);
}

void Machine::rewire(FunctionRef<void(Disks&)> change) {
  change(disks_);
  if (disks_.data) watch(disks_.data, Role::kData);
  for (const auto& log : disks_.logs) watch(log, Role::kLog);
  if (disks_.archive) watch(*disks_.archive);
}

void Machine::before(testing::MemoryMember& member, Role role, const Io& io) {
  // Only a member that was unplugged, and so kept its power, gets here.
  if (!powered_) fail(EIO, "the machine has no power");
  if (trap_ && !down() && trap_->counts(role, io) && trap_->skip-- == 0) {
    std::exchange(trap_, {})->spring();
  }
  if (killed_) fail(EIO, "the daemon was killed");
  if (!powered_) return;  // the I/O during which the power went is torn
  if (obstacle_) obstacle_(member, role, io);
  mutations_ += io.mutates() ? 1 : 0;
  digest_ = checksum(as_bytes(io.name), (digest_ * 31) + io.offset + io.size);
  if (observer_) observer_(role, io);
}

void Machine::mount(const VolumeOptions& options) {
  disks_.choose_by_logs();
  mount_ = std::make_unique<Mount>(disks_, options,
                                   Runtime{engine_clock_, runtime_.scheduler, runtime_.events});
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
