// The one recipe for changing pages, with everything that can fail first:
//
//   1. pin the pages, with no latch held;
//   2. begin(): reserve log space, take all latches, and check that no page was freed;
//   3. plan the edits on private copies;
//   4. commit(): append the records as one batch, redo them on the pages, and release.
//
// A MiniTransaction that is dropped before commit() has done nothing.
#pragma once

#include <functional>
#include <list>
#include <map>

#include "fs/engine/pool/write_back.h"
#include "src/page/node_ops.h"

namespace fosterfs {

// The end of the ring that only deletes may use. They go on while the archive or the data device
// has no room, and so while none of the ring can be released.
inline uint64_t ring_kept_for_deletes(const wal::Layout& layout) { return layout.ring_bytes() / 8; }

// The parts that every change goes through.
struct PageContext {
  BufferPool& pool;
  WriteBack& write_back;
  wal::Log& log;
  wal::PageTable& table;
};

class MiniTransaction {
 public:
  // Runs under the latches. It returns false if the pages are no longer as it found them.
  using Step = std::function<bool()>;

  struct DataWritten {
    uint64_t checksum = 0;
    size_t group_offset = 0;
  };

  explicit MiniTransaction(const PageContext& context) : context_(context) {}

  // Before begin(). A node may be included more than once.
  void include(const Pin& node);
  // A page that is about to be allocated as a node.
  Pin include_new(PageId page, TreeId tree);
  // Bytes for a data page, borrowed until commit(). A page without an LSN starts as zeros.
  void write_data(const PageVersion& current, size_t offset, ByteView bytes);
  void free(PageRange range);
  void add_step(Step step) { steps_.push_back(std::move(step)); }
  // For a change that lets an entry leave the page table, and so must not wait for room in it.
  void ignore_table_limit() { ignores_table_limit_ = true; }

  // For one that is no part of a delete.
  void leave_room_for_deletes() { leaves_room_ = true; }

  // If it returns false, the caller starts over with a new one. Throws wal::LogFull.
  [[nodiscard]] bool begin();

  // After begin().
  NodeEdit& edit(const Pin& node);
  DataWritten written(PageId data_page) const;
  // Makes a value hold the LSN that a data page gets from this change.
  void stamp(const Pin& leaf, size_t slot, size_t offset, PageId data_page);
  // Runs `action`, which must not fail, once the batch is appended and before any latch is
  // released.
  void on_commit(std::function<void()> action) { on_commit_.push_back(std::move(action)); }
  void commit();

 private:
  struct NodePage {
    Pin pin;
    std::optional<NodeEdit> edit;
    bool is_new = false;
    std::vector<NodeEdit::Stamp> stamps;  // with offsets in the group for distances, until commit
    Bytes payload;
  };

  struct DataPage {
    Pin pin;
    size_t offset = 0;
    ByteView bytes;
    Lsn base;  // the version that the bytes change, if they leave some of it
    Bytes result;
    DataWritten written;
  };

  NodePage& page_of(const Pin& node);
  bool is_freed(PageId page) const;
  void latch_all();
  void plan_data(DataPage& data);
  void plan_node(NodePage& node);
  void redo(const Record& record, const Pin& pin);

  const PageContext& context_;
  std::list<NodePage> nodes_;
  std::map<PageId, DataPage> data_;
  std::vector<PageRange> freed_;
  std::vector<Step> steps_;
  std::vector<std::function<void()>> on_commit_;
  bool ignores_table_limit_ = false;
  bool leaves_room_ = false;
  wal::RecordGroup group_;
  std::vector<const Pin*> targets_;  // of the group's records
  std::optional<wal::Log::Reservation> reservation_;
  std::vector<ExclusiveLatch> latches_;
};

}  // namespace fosterfs
