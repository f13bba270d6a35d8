#pragma once

#include "fs/volume/volume.h"
#include "src/base/sync.h"
#include "src/page/redo.h"
#include "wal/page_table.h"

namespace fosterfs {

struct Engine;

// What follows the loss of a log device. Thread-safe.
class LogReplacer {
 public:
  explicit LogReplacer(Engine& engine) : engine_(engine) {}

  // After the log has failed, gives the archive all that was acknowledged: from the log if that can
  // still be read, and else as images of the pages that it changed. Throws if it cannot.
  void rescue();
  // As Volume::prepare_log_replace and replace_log.
  void prepare(const LogReplacement& which);
  void replace(const std::shared_ptr<Device>& device, const LogReplacement& which);

 private:
  void rescue_locked() FOSTERFS_REQUIRES(mutex_);
  void publish_images();
  PageVersion current_image(const wal::PageState& state, MutableBytes into);
  void erase(Device& device) const;
  void join(const std::shared_ptr<Device>& device, uint64_t replaced);
  void start_over(const std::shared_ptr<Device>& device);

  Engine& engine_;
  Mutex mutex_;
};

}  // namespace fosterfs
