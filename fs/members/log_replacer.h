#pragma once

#include "fs/engine/log_keeper.h"
#include "fs/engine/tree_store.h"
#include "fs/members/data_member.h"
#include "fs/members/members.h"
#include "restore/page_reader.h"
#include "src/base/sync.h"
#include "src/page/redo.h"
#include "wal/page_table.h"

namespace fosterfs {

// What follows the loss of a log device. Thread-safe.
class LogReplacer {
 public:
  LogReplacer(const PageContext& context, restore::PageReader& reader, TreeStore& store,
              LogKeeper& keeper, wal::CheckpointSlots& slots, wal::Membership& membership,
              DataMember& data, ArchiveMember& archive, const Runtime& runtime)
      : context_(context),
        reader_(reader),
        store_(store),
        keeper_(keeper),
        slots_(slots),
        membership_(membership),
        data_(data),
        archive_(archive),
        clock_(runtime.clock),
        events_(runtime.events) {}

  // After the log has failed, gives the archive all that was acknowledged: from the log if that can
  // still be read, and else as images of the pages that it changed. Throws if it cannot.
  void rescue();
  // As Volume::prepare_log_replace and replace_log. The log keeps its size on a device that has
  // room for that, and else shrinks to fit, on both halves of a mirror.
  uint64_t prepare(const LogReplacement& which);
  void replace(const std::shared_ptr<Device>& device, const LogReplacement& which);

 private:
  void rescue_locked() FOSTERFS_REQUIRES(mutex_);
  void publish_images();
  PageVersion current_image(const wal::PageState& state, MutableBytes into);
  uint64_t least_bytes_after_failure() const;
  wal::Layout layout_for(uint64_t log_bytes) const;
  void shrink(uint64_t log_bytes);
  // While the log is at rest. Returns false if some of the ring is still needed.
  bool try_shrink(const wal::Layout& smaller);
  void join(const std::shared_ptr<Device>& device, uint64_t replaced);
  void start_over(const std::shared_ptr<Device>& device, uint64_t log_bytes);

  const PageContext& context_;
  restore::PageReader& reader_;
  TreeStore& store_;
  LogKeeper& keeper_;
  wal::CheckpointSlots& slots_;  // used only within LogKeeper::between_checkpoints
  wal::Membership& membership_;
  DataMember& data_;
  ArchiveMember& archive_;
  const Clock& clock_;
  EventSink& events_;
  Mutex mutex_{LockRank::kLogReplace};
};

}  // namespace fosterfs
