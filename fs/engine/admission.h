// Must this writer wait? A request asks here before it takes any lock, and its batch is checked
// again as it commits. The table in admission.cc has each resource, its limit and its remedy.
//
// A writer that lacks something does the work itself, so no background job is needed for progress.
#pragma once

#include "fs/engine/archive_room.h"
#include "fs/engine/host_room.h"
#include "fs/engine/log_keeper.h"
#include "fs/engine/tree_store.h"

namespace fosterfs {

class Admission final : public Gate {
 public:
  // A data device that fails its writes and stays in service gets `patience` to recover.
  Admission(const PageContext& context, TreeStore& store, LogKeeper& keeper, Restart& restart,
            restore::DataCopy& data, const ArchiveSink& archive, ArchiveRoom& archive_room,
            HostRoom& host_room, const Clock& clock, Duration patience);

  void admit(Urgency urgency) override;
  bool must_wait(Urgency urgency) const override;
  void pass(const Demand& demand, FunctionRef<void()> change) override;
  void pass(FunctionRef<void()> change) override;
  uint64_t reservable_pages() const override;

 private:
  struct Resource {
    bool (*lacks)(const Admission&, const Demand&);
    // Throws the refusal, if it cannot help.
    void (*remedy)(Admission&, const Demand&);
    std::optional<Purpose> last_refused;  // the later purposes go on even then
  };
  static const std::array<Resource, 8> kResources;

  // What a request is taken to need before its batch is known.
  Demand typical(Urgency urgency) const;
  void secure(const Demand& demand);
  Duration pause_due() const;

  bool outruns_reserve(const Demand& demand) const;
  bool lacks_log_disk(const Demand& demand) const;
  bool lacks_clean_frames(const Demand& demand) const;
  bool lacks_table(const Demand& demand) const;
  bool lacks_ring(const Demand& demand) const;
  void clean_frames(const Demand& demand);
  void shrink_table();
  void release_ring();
  void with_room_on_members(FunctionRef<void()> remedy);

  const PageContext& context_;
  TreeStore& store_;
  LogKeeper& keeper_;
  Restart& restart_;
  restore::DataCopy& data_;
  const ArchiveSink& archive_;
  ArchiveRoom& archive_room_;
  HostRoom& host_room_;
  const Clock& clock_;
  const Duration patience_;
  std::atomic<uint64_t> paced_until_ = 0;  // an LSN
  // A write has been refused for lack of space, and nothing deleted since. Making room again before
  // the lock would be in vain, and the batch may turn out to need none.
  std::atomic<bool> is_exhausted_ = false;
};

}  // namespace fosterfs
