#pragma once

#include <set>

#include "fs/engine/gate.h"
#include "fs/engine/space/free_space.h"
#include "restore/page_reader.h"

namespace fosterfs {

inline PageVersion version_of(const DataRef& ref) {
  return {ref.page, PageKind::kData, ref.lsn, ref.checksum};
}

// The Store on a volume's pages: the tree of files, the free-space tree, and the data pages.
class TreeStore final : public Store {
 public:
  TreeStore(const PageContext& context, restore::PageReader& reader, uint64_t total_pages);

  std::optional<Bytes> get(KeyView key) override { return files_.get(key); }
  void scan(KeyView from, KeyView to, Visitor visit) override { files_.scan(from, to, visit); }
  void read_pages(std::span<const DataRef> refs, MutableBytes into) override;
  void admit(Urgency urgency) override;
  bool must_wait(Urgency urgency) const override;
  PageClaim claim_pages(size_t count, PageId near) override;
  void commit(Batch batch) override;
  void make_durable() override { context_.log.sync(); }
  Lsn end_lsn() const override { return context_.log.head(); }
  SpaceUsage usage() const override;
  bool read_only() const override { return !context_.log.writable(); }

  // Before the first change.
  void set_gate(Gate& gate) { gate_ = &gate; }
  // For a walk that takes no locks, and must meet every pointer. While it watches, the store
  // remembers the keys between which pointers have moved.
  void watch_moves(bool watching);
  std::set<Key> take_moved_keys();

  // Makes the parents of some settled nodes expect them. Returns false if none was waiting.
  bool anchor_some();

  FreeSpace& space() { return space_; }
  FosterTree& tree(TreeId id) { return id == TreeId::kFiles ? files_ : space_.tree(); }

 private:
  void read_through_cache(const DataRef& ref, MutableBytes into);
  void read_ahead(std::span<const DataRef> refs);
  void apply_and_note_moves(const Batch& batch);
  void apply(const Batch& batch);

  const PageContext& context_;
  restore::PageReader& reader_;
  FreeSpace space_;
  FosterTree files_;
  Gate* gate_ = nullptr;
  std::atomic<uint64_t> read_end_ = 0;  // the page after the latest that was read

  Mutex moves_mutex_{LockRank::kPointerMoves};  // held across a commit that moves pointers
  std::optional<std::set<Key>> moved_ FOSTERFS_GUARDED_BY(moves_mutex_);
};

}  // namespace fosterfs
