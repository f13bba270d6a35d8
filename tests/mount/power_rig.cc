#include "tests/mount/power_rig.h"

#include <sys/ioctl.h>
#include <sys/mount.h>

#include <cstring>
#include <map>
#include <random>

#include "tests/mount/files.h"

namespace fosterfs::testing {

// With the power off, so that nothing that a dead program had queued arrives later, and nothing
// that it had cached is read again.
void PowerRig::Drive::drain() {
  FOSTERFS_CHECK(::fsync(device_.fd()) != 0);
  check(::ioctl(device_.fd(), BLKFLSBUF));
}

void PowerRig::Drive::settle(uint32_t seed, double share_kept) {
  const std::string undo = read_file(disk_.undo_file());
  std::map<uint64_t, std::vector<std::string>> old_values;
  FaultyDisk::OldSector sector{};
  for (size_t at = 0; at < undo.size(); at += sizeof sector) {
    std::memcpy(&sector, &undo[at], sizeof sector);
    old_values[sector.offset].emplace_back(sector.bytes.data(), sector.bytes.size());
  }

  const FileDescriptor image = open_file(disk_.image(), O_WRONLY);
  std::mt19937 random(seed);
  std::bernoulli_distribution keeps(share_kept);
  for (const auto& [offset, values] : old_values) {
    if (keeps(random)) {
      ++kept_;
    } else {
      ++lost_;
      write_at(image, offset, values[random() % values.size()]);
    }
  }
  check(::truncate(disk_.undo_file().c_str(), 0));
  disk_.set(FaultyDisk::Fault::kNone);
}

PowerRig::PowerRig(std::string directory) : directory_(std::move(directory)) {
  check(::mkdir(directory_.c_str(), 0755));
  write_file(power_switch(), "");
}

PowerRig::Drive& PowerRig::add_drive(uint64_t size) {
  const std::string image = fmt::format("{}/drive{}", directory_, drives_.size());
  return *drives_.emplace_back(std::make_unique<Drive>(image, size, power_switch()));
}

void PowerRig::cut() { check(::truncate(power_switch().c_str(), 1)); }

void PowerRig::cut_in_flush_of(Drive& drive) {
  drive.disk_.set(FaultyDisk::Fault::kCutsPowerInFlush);
  wait_until(drive.path() + " is flushed", [this] { return stat_of(power_switch()).st_size > 0; });
}

void PowerRig::restore(uint32_t seed, double share_kept) {
  for (const auto& drive : drives_) {
    drive->drain();
    drive->settle(seed, share_kept);
  }
  check(::truncate(power_switch().c_str(), 0));
}

Ext4::Ext4(std::string device, std::string mount_point)
    : device_(std::move(device)), mount_point_(std::move(mount_point)) {
  // With metadata_csum, ext4 counts on its superblock's two sectors being written as one.
  must_run({"mkfs.ext4", "-q", "-b", "4096", "-O", "^metadata_csum", "-J", "size=8", "-N", "4096",
            "-E", "nodiscard,lazy_itable_init=0", device_});
  check(::mkdir(mount_point_.c_str(), 0755));
}

void Ext4::mount(const std::string& options) {
  check(::mount(device_.c_str(), mount_point_.c_str(), "ext4", 0, options.c_str()));
}

void Ext4::unmount() {
  // The kernel closes the files of a killed program's io_uring some time after its death.
  wait_until(mount_point_ + " is unmounted",
             [this] { return ::umount(mount_point_.c_str()) == 0; });
}

bool Ext4::recovers() const {
  return run({"e2fsck", "-p", "-E", "journal_only", device_}).status <= 1 &&
         run({"e2fsck", "-n", "-f", device_}).status == 0;
}

}  // namespace fosterfs::testing
