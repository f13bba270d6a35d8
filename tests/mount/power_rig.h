// Real block devices that lose power. Needs root.
#pragma once

#include <memory>

#include "tests/mount/disks.h"

namespace fosterfs::testing {

// Loop devices on FaultyDisks that share one power switch, so a cut strikes all at the same moment.
// A device's flush reaches its FaultyDisk as fsync, and nothing else makes a write durable.
class PowerRig {
 public:
  class Drive {
   public:
    Drive(std::string image, uint64_t size, const std::string& power_switch)
        : disk_(std::move(image), size, power_switch), device_(disk_.path()) {}

    const std::string& path() const { return device_.path(); }
    // Unflushed sectors that the cuts so far left with their last value, or an older one.
    uint64_t sectors_kept() const { return kept_; }
    uint64_t sectors_lost() const { return lost_; }

   private:
    friend class PowerRig;

    void drain();
    void settle(uint32_t seed, double share_kept);

    FaultyDisk disk_;
    LoopDevice device_;
    uint64_t kept_ = 0;
    uint64_t lost_ = 0;
  };

  // Keeps its files in `directory`, which it makes.
  explicit PowerRig(std::string directory);

  Drive& add_drive(uint64_t size);

  // From a cut on, all I/O fails.
  void cut();
  // Cuts when the drive next has writes to flush, and returns then.
  void cut_in_flush_of(Drive& drive);
  // Gives each unflushed sector, by itself, its last value with the chance `share_kept`, and else
  // any that it has had since its last flush. The drives' users must have gone.
  void restore(uint32_t seed, double share_kept);

 private:
  std::string power_switch() const { return directory_ + "/power"; }

  const std::string directory_;
  std::vector<std::unique_ptr<Drive>> drives_;
};

// An ext4 file system on a device.
class Ext4 {
 public:
  // Makes the file system and the mount point.
  Ext4(std::string device, std::string mount_point);
  ~Ext4() { detach(mount_point_); }

  void mount(const std::string& options = "");
  void unmount();
  // Replays the journal. Returns whether e2fsck then finds nothing wrong.
  bool recovers() const;
  const std::string& mount_point() const { return mount_point_; }

 private:
  const std::string device_;
  const std::string mount_point_;
};

}  // namespace fosterfs::testing
