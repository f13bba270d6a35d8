// The pages that are dirty at the start come first. Any other page that changes later gets an image
// in the log (rule D6), so the walk of the trees needs no locks: it may skip whatever changes under
// it. A commit moves pointers and leaves their pages unchanged, so the walk comes back to those
// keys.
#include "fs/members/page_walk.h"

#include "fs/engine/store/lost_keys.h"
#include "fs/engine/verifier.h"
#include "src/base/checksum.h"

namespace fosterfs {
namespace {

constexpr uint64_t kStepBytes = 2 * kMiB;
constexpr size_t kMaxListedLosses = 64;

bool is_dirty(const std::optional<wal::PageState>& state) {
  return state && state->stage <= wal::Stage::kDirty;
}

template <typename T>
void append_some(const std::vector<T>& from, std::vector<T>& to) {
  for (const T& item : from) {
    if (to.size() < kMaxListedLosses) to.push_back(item);
  }
}

}  // namespace

PageWalk::PageWalk(const Volume& volume, archive::ImageTaker& taker)
    : volume_(volume), taker_(taker) {
  for (const wal::PageState& state : volume_.context.table.snapshot()) {
    if (is_dirty(state)) dirty_.push_back(state.page);
  }
  volume_.store.watch_moves(true);
}

PageWalk::~PageWalk() { volume_.store.watch_moves(false); }

bool PageWalk::step() {
  for (const uint64_t end = offered_bytes_ + kStepBytes; tree_ && offered_bytes_ < end;) {
    if (!dirty_.empty()) {
      visit_dirty(dirty_.back());
      dirty_.pop_back();
    } else if (!visit_leaf()) {
      return false;
    }
  }
  return visit_moved();
}

// The log is kept for a page only while it is dirty, and one that has been written needs no copy.
void PageWalk::visit_dirty(PageId page) {
  const AlignedBuffer bytes(kPageSize);
  for (auto state = volume_.context.table.find(page); is_dirty(state);) {
    PageVersion version{page, state->kind, state->last};
    if (!offer(version)) return;
    try {
      if (!volume_.context.pool.copy_cached(version, bytes.bytes())) {
        volume_.rebuilder.rebuild(page, version.lsn, bytes.bytes());
      }
    } catch (const Error& error) {
      if (!error.is_damage()) throw;
      // A page that stays out of reach is met again in its tree.
      const auto now = volume_.context.table.find(page);
      if (std::exchange(state, now) == now) return;
      continue;
    }
    if (version.kind == PageKind::kData) version.checksum = checksum(bytes.bytes());
    return taker_.add(version, bytes.bytes());
  }
}

bool PageWalk::visit_leaf() {
  // While the device is not whole, the page may yet come from one that is restored or returns.
  const bool had_device = volume_.reader.has_whole_device();
  std::vector<PageBytes> nodes;
  const Verifier::Leaf leaf = Verifier(volume_.context, volume_.reader, volume_.store)
                                  .verify_leaf(*tree_, next_, [&](const Node& node) {
                                    copy_bytes(node.bytes(), nodes.emplace_back());
                                  });
  if (leaf.may_return) return false;
  Lost lost;
  if (leaf.lost) {
    lost = {.count = 1, .nodes = {{*tree_, next_}}};
  } else if (tree_ == TreeId::kFiles && !visit_data(Node(leaf.bytes), lost)) {
    return false;
  }
  if (lost.count > 0 && !(had_device && volume_.reader.has_whole_device())) return false;
  for (const PageBytes& bytes : nodes) {
    const PageVersion version{Node(bytes).id(), PageKind::kTree, Node(bytes).lsn()};
    if (offer(version)) taker_.add(version, bytes);
  }
  note(lost);
  next_ = leaf.end;
  if (next_.empty()) {
    tree_ = tree_ == TreeId::kFiles ? std::optional(TreeId::kFreeSpace) : std::nullopt;
  }
  return true;
}

bool PageWalk::visit_data(const Node& leaf, Lost& lost) {
  std::vector<std::pair<KeyView, DataRef>> wanted;
  for (size_t slot = leaf.lower_bound(next_); slot < leaf.count(); ++slot) {
    for (const DataRef& ref : refs_of(leaf.key(slot), leaf.value(slot))) {
      if (ref.page && !ref.lsn) unwritten_.insert({ref.page, 1});
      if (ref.lsn && offer(version_of(ref))) wanted.emplace_back(leaf.key(slot), ref);
    }
  }
  if (wanted.empty()) return true;
  const AlignedBuffer buffer(wanted.size() * kPageSize);
  std::vector<PageId> pages;
  std::vector<MutableBytes> targets;
  for (const auto& [key, ref] : wanted) {
    targets.push_back(buffer.page(pages.size()));
    pages.push_back(ref.page);
  }
  const bool was_read = volume_.reader.read_raw(pages, targets);
  for (size_t i = 0; i < wanted.size(); ++i) {
    const auto& [key, ref] = wanted[i];
    if (was_read && volume_.reader.verify(version_of(ref), targets[i])) {
      taker_.add(version_of(ref), targets[i]);
    } else if (!copy_suspect(key, ref, lost)) {
      return false;
    }
  }
  return true;
}

// Whatever is not yet offered lies ahead of the walk, or under a key that has not been taken here.
bool PageWalk::visit_moved() {
  for (moved_.merge(volume_.store.take_moved_keys()); !moved_.empty();) {
    const Key& key = *moved_.begin();
    const bool had_device = volume_.reader.has_whole_device();
    Lost lost;
    try {
      const std::optional<Bytes> value = volume_.store.get(key);
      for (const DataRef& ref : value ? refs_of(key, *value) : std::vector<DataRef>()) {
        if (ref.lsn && offer(version_of(ref)) && !copy_suspect(key, ref, lost)) return false;
      }
    } catch (const LostKeys& error) {
      if (!error.lasting()) return false;
      lost = {.count = 1, .nodes = {{TreeId::kFiles, key}}};
    }
    if (lost.count > 0 && !(had_device && volume_.reader.has_whole_device())) return false;
    note(lost);
    moved_.erase(moved_.begin());
    if (moved_.empty() && !tree_) moved_ = volume_.store.take_moved_keys();
  }
  is_done_ = !tree_;
  return true;
}

bool PageWalk::copy_suspect(KeyView key, const DataRef& ref, Lost& lost) {
  const auto is_current = [&] {
    const std::optional<Bytes> value = volume_.store.get(key);
    return value && std::ranges::count(refs_of(key, *value), ref) > 0;
  };
  if (!is_current()) return true;
  const AlignedBuffer page(kPageSize);
  try {
    if (!volume_.context.pool.copy_cached(version_of(ref), page.bytes())) {
      volume_.reader.read(version_of(ref), page.bytes());
    }
  } catch (const Error& error) {
    if (!is_current()) return true;
    if (!error.is_damage()) return false;
    ++lost.count;
    lost.data_pages.push_back(version_of(ref));
    return true;
  }
  taker_.add(version_of(ref), page.bytes());
  return true;
}

bool PageWalk::offer(const PageVersion& version) {
  offered_bytes_ += kPageSize;
  return taker_.offer(version);
}

void PageWalk::note(const Lost& lost) {
  lost_.count += lost.count;
  append_some(lost.nodes, lost_.nodes);
  append_some(lost.data_pages, lost_.data_pages);
}

std::vector<DataRef> PageWalk::refs_of(KeyView key, ByteView value) const {
  try {
    return volume_.find_refs(key, value);
  } catch (const Error&) {
    return {};  // a record that makes no sense is for fsck to report
  }
}

}  // namespace fosterfs
