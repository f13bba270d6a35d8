#include "fs/engine/tree_store.h"

#include <utility>

namespace fosterfs {
namespace {

// Larger reads go around the cache: they are mostly read-ahead, which the kernel keeps anyway.
constexpr size_t kMaxCachedReadPages = 8;
constexpr uint64_t kReadAheadPages = 64;
// Nodes lie between the files, so a read may skip this many pages and still count as the next.
constexpr uint64_t kMaxSequentialGap = 8;
constexpr size_t kAnchorsAtOnce = 256;

Demand demand_of(const Batch& batch) {
  const int64_t reserved = batch.reserved_change();
  Demand demand{
      .touched_pages = batch.page_writes().size() + batch.keys().size() + batch.freed().size(),
      .new_pages = batch.claimed_pages(),
      .reserved_pages = static_cast<uint64_t>(std::max<int64_t>(reserved, 0))};
  if (batch.urgency() == Urgency::kFreesSpace) {
    demand.purpose = Purpose::kDelete;
  } else if (demand.new_pages == 0 && !batch.page_writes().empty()) {
    demand.purpose = reserved < 0 ? Purpose::kFillReserved : Purpose::kOverwrite;
  }
  return demand;
}

}  // namespace

TreeStore::TreeStore(const PageContext& context, restore::PageReader& reader, uint64_t total_pages)
    : context_(context),
      reader_(reader),
      space_(context, total_pages),
      files_(context, TreeId::kFiles, space_) {}

void TreeStore::read_through_cache(const DataRef& ref, MutableBytes into) {
  context_.write_back.relieve();
  const Pin pin = context_.pool.fix(version_of(ref));
  const SharedLatch latch(pin.frame().latch);
  if (pin.frame().kind != PageKind::kData || pin.frame().lsn != ref.lsn) {
    fail_damaged("page {} is not the version that its file expects", ref.page);
  }
  copy_bytes(pin.frame().bytes(), into);
}

// The kernel reads ahead only within a file. But small files that were written in turn lie side by
// side, and are often read in the same order.
void TreeStore::read_ahead(std::span<const DataRef> refs) {
  std::vector<PageId> pages;
  for (const DataRef& ref : refs) {
    if (ref.lsn) pages.push_back(ref.page);
  }
  if (pages.empty()) return;
  const uint64_t end = pages.back().value() + 1;
  const bool follows = pages.front().value() - read_end_.exchange(end) <= kMaxSequentialGap;
  if (refs.size() > kMaxCachedReadPages || context_.pool.peek(pages.back())) return;
  const uint64_t limit = follows ? std::min(end + kReadAheadPages, space_.high_water()) : end;
  for (uint64_t page = end; page < limit; ++page) pages.emplace_back(page);
  if (pages.size() > 1) context_.pool.read_ahead(pages);
}

void TreeStore::read_pages(std::span<const DataRef> refs, MutableBytes into) {
  FOSTERFS_CHECK(into.size() >= refs.size() * kPageSize);
  read_ahead(refs);
  std::vector<restore::PageRead> direct;
  for (size_t i = 0; i < refs.size(); ++i) {
    const MutableBytes target = into.subspan(i * kPageSize, kPageSize);
    if (!refs[i].lsn) {
      zero_bytes(target);
    } else if (refs.size() <= kMaxCachedReadPages || context_.pool.peek(refs[i].page)) {
      read_through_cache(refs[i], target);
    } else {
      if (direct.empty()) direct.reserve(refs.size() - i);
      direct.push_back({version_of(refs[i]), target});
    }
  }
  reader_.read_many(direct, [this](const restore::PageRead& repaired) {
    context_.write_back.relieve();
    context_.pool.insert_repaired(repaired.expected, repaired.into);
  });
}

void TreeStore::admit(Urgency urgency) { gate_->admit(urgency); }

bool TreeStore::must_wait(Urgency urgency) const { return gate_->must_wait(urgency); }

SpaceUsage TreeStore::usage() const {
  SpaceUsage usage = space_.usage();
  usage.reservable_pages = gate_->reservable_pages();
  usage.reserved_pages = space_.reserved();
  return usage;
}

PageClaim TreeStore::claim_pages(size_t count, PageId near) {
  std::optional<PageClaim> claim;
  gate_->pass([&] { claim.emplace(space_.claim(count, near, Urgency::kOrdinary)); });
  return std::move(*claim);
}

void TreeStore::commit(Batch batch) {
  context_.log.require_writable();
  FOSTERFS_CHECK(batch.keys().size() <= Batch::kMaxKeys &&
                 batch.page_writes().size() <= Batch::kMaxPageWrites &&
                 batch.freed().size() <= Batch::kMaxFreedRanges);
  gate_->pass(demand_of(batch), [&] { apply_and_note_moves(batch); });
}

void TreeStore::apply_and_note_moves(const Batch& batch) {
  if (!batch.moves_pointers()) return apply(batch);
  const MutexLock guard(moves_mutex_);
  apply(batch);
  if (!moved_) return;
  for (const auto& [key, change] : batch.keys()) moved_->insert(key);
}

void TreeStore::watch_moves(bool watching) {
  const MutexLock guard(moves_mutex_);
  moved_ = watching ? std::optional(std::set<Key>()) : std::nullopt;
}

std::set<Key> TreeStore::take_moved_keys() {
  const MutexLock guard(moves_mutex_);
  return moved_ ? std::exchange(*moved_, {}) : std::set<Key>();
}

void TreeStore::apply(const Batch& batch) {
  SpaceDelta delta{
      .freed = batch.freed(), .inodes = batch.inode_change(), .reserved = batch.reserved_change()};
  for (const PageClaim& claim : batch.claims()) {
    delta.allocated.insert(delta.allocated.end(), claim.ranges().begin(), claim.ranges().end());
  }
  for (const Batch::PageWrite& write : batch.page_writes()) {
    if (write.current.page <= Descent::root_of(TreeId::kFreeSpace) ||
        write.current.page.value() >= space_.high_water()) {
      fail_damaged("a pointer names page {}, which lies outside the volume", write.current.page);
    }
  }

  if (delta.reserved > 0) space_.begin_counting_reserved();
  files_.update(batch.keys(), batch.urgency(), [&](MiniTransaction& mtr) {
    for (const Batch::PageWrite& write : batch.page_writes()) {
      mtr.write_data(version_of(write.current), write.offset, write.bytes);
    }
    space_.stage(mtr, delta);
  });
}

bool TreeStore::anchor_some() {
  const auto anchor = [this](const NodeVersion& node) {
    try {
      tree(node.tree).anchor(node);
    } catch (const Error& error) {
      // A node whose parent is lost stays in the page table, which is as safe.
      if (error.code() != EIO || !context_.log.writable()) throw;
    }
  };
  std::vector<NodeVersion> nodes = context_.write_back.take_unanchored(kAnchorsAtOnce);
  for (size_t i = 0; i < nodes.size(); ++i) {
    try {
      context_.write_back.relieve();
      gate_->pass([&] { anchor(nodes[i]); });
    } catch (const Error&) {
      for (; i < nodes.size(); ++i) context_.write_back.add_unanchored(std::move(nodes[i]));
      throw;
    }
  }
  return !nodes.empty();
}

}  // namespace fosterfs
