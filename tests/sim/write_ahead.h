#pragma once

#include "tests/support/memory_device.h"
#include "tests/support/memory_store.h"

namespace fosterfs::sim {

// Checks rule D2 from the members' bytes alone: no data device may get a node whose LSN is not yet
// durable. An audit rarely sees such a node, since redo replaces most pages without reading them.
//
// A data page holds no LSN, but its leaf changes in the same batch.
class WriteAheadWatch {
 public:
  using DevicePtr = std::shared_ptr<const testing::MemoryDevice>;

  // These two are called before the write takes effect.
  void note_data_write(const DevicePtr& device);
  void note_log_write(const DevicePtr& log, const testing::Io& io,
                      const testing::MemoryStore* archive);
  // Returns how the rule has been broken so far, or nothing.
  const std::string& breach(const testing::MemoryStore* archive);

 private:
  void count_last_log_write();
  void inspect(const testing::MemoryDevice& device, const testing::MemoryStore* archive);

  std::vector<DevicePtr> written_;  // since they were last inspected
  DevicePtr last_log_;
  testing::Io last_log_write_;
  Lsn durable_end_;
  std::string breach_;
};

}  // namespace fosterfs::sim
