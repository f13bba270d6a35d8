#pragma once

#include "fs/volume/volume.h"
#include "tests/support/manual_runtime.h"
#include "tests/support/memory_device.h"
#include "tests/support/memory_store.h"

namespace fosterfs::testing {

struct TestVolumeOptions {
  uint64_t data_bytes = 64 * kMiB;
  uint64_t log_bytes = 8 * kMiB;
  VolumeOptions volume{.cache_bytes = kMinCacheBytes};
  // Runs the volume's jobs in place of the manual scheduler. It must outlive the volume.
  Scheduler* scheduler = nullptr;
};

// A formatted and open volume in memory, with an empty store.
class TestVolume {
 public:
  explicit TestVolume(const TestVolumeOptions& chosen = {});

  Volume& volume() { return *volume_; }
  Store& store() { return volume_->store(); }
  VolumeStatus status() const { return volume_->status(); }
  ManualClock& clock() { return manual_.clock; }
  ManualScheduler& scheduler() { return manual_.scheduler; }
  RecordedEvents& events() { return manual_.events; }
  Runtime runtime();

  // With the members and options below, as they are now.
  void open();
  void close();
  // Ends the volume as a killed process would: the members keep all that was written.
  void kill() { volume_.reset(); }
  void reopen();
  // Cuts the power of all members, and opens the volume again.
  void crash(uint64_t seed = kLoseUnflushed);
  // Lets enough time pass for all background work to end.
  void run_background();
  // Attaches a new device, which becomes `data`.
  void replace_data();

  TestVolumeOptions options;
  std::shared_ptr<MemoryDevice> data;
  std::shared_ptr<MemoryDevice> log;
  std::shared_ptr<MemoryStore> archive;
  // Data devices that have been replaced, and are still plugged in.
  std::vector<std::shared_ptr<MemoryDevice>> formers;

 private:
  ManualRuntime manual_;
  int replacements_ = 0;
  std::unique_ptr<Volume> volume_;
};

}  // namespace fosterfs::testing
