#pragma once

#include "fs/engine/log_keeper.h"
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
  LogReplacer(const PageContext& context, restore::PageReader& reader, LogKeeper& keeper,
              wal::Membership& membership, DataMember& data, ArchiveMember& archive,
              const Runtime& runtime)
      : context_(context),
        reader_(reader),
        keeper_(keeper),
        membership_(membership),
        data_(data),
        archive_(archive),
        clock_(runtime.clock),
        events_(runtime.events) {}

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

  const PageContext& context_;
  restore::PageReader& reader_;
  LogKeeper& keeper_;
  wal::Membership& membership_;
  DataMember& data_;
  ArchiveMember& archive_;
  const Clock& clock_;
  EventSink& events_;
  Mutex mutex_;
};

}  // namespace fosterfs
