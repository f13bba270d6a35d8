#include "archive/read/index_cursor.h"

namespace fosterfs::archive {
namespace {

template <typename Load>
auto attempt(const Load& load, std::exception_ptr& failure) -> decltype(load()) {
  try {
    return load();
  } catch (const Error&) {
    failure = std::current_exception();
    return nullptr;
  }
}

}  // namespace

bool IndexCursor::visit_blocks(PageId page, Lsn until,
                               FunctionRef<bool(const BlockRef&, bool)> visit) {
  if (!run_.covers(page)) return true;
  const Part& part = run_.part_for(page);
  if (!part.may_hold(page)) return true;
  const RecordKey key{page, until};
  const std::vector<Child>& leaves = root_of(part).leaves;
  auto entry = std::ranges::upper_bound(leaves, key, {}, &Child::first);
  while (entry != leaves.begin() && std::prev(entry)->last_page >= page) {
    --entry;
    const Leaf& leaf = leaf_at(*entry);
    auto extent = std::ranges::partition_point(leaf.extents, [&](const Extent& candidate) {
      return candidate.pages.first <= page && leaf.blocks[candidate.block].first <= key;
    });
    while (extent != leaf.extents.begin() && std::prev(extent)->pages.contains(page)) {
      --extent;
      if (!visit({&part, leaf.blocks[extent->block]}, extent->has_image)) return false;
    }
  }
  return true;
}

PageId IndexCursor::next_page(PageId from, PageId limit) {
  from = std::max(from, run_.floor);
  try {
    while (from < std::min(limit, run_.ceiling)) {
      const Part& part = run_.part_for(from);
      const std::vector<Child>& leaves = root_of(part).leaves;
      auto entry = std::ranges::lower_bound(leaves, from, {}, &Child::last_page);
      for (; entry != leaves.end() && entry->first.page < limit; ++entry) {
        from = std::max(from, entry->first.page);
        const std::vector<Extent>& extents = leaf_at(*entry).extents;
        const auto extent = std::ranges::partition_point(
            extents, [&](const Extent& candidate) { return candidate.pages.end() <= from; });
        if (extent != extents.end()) return std::clamp(extent->pages.first, from, limit);
      }
      from = part.name().limit;
    }
    return limit;
  } catch (const Error& error) {
    if (!is_lasting(error)) throw;
    return from;
  }
}

const Root& IndexCursor::root_of(const Part& part) {
  if (part_ != &part) {
    part_ = &part;
    leaf_entry_ = nullptr;
    root_ = attempt([&] { return part.root(); }, root_failure_);
  }
  if (!root_) std::rethrow_exception(root_failure_);
  return *root_;
}

const Leaf& IndexCursor::leaf_at(const Child& entry) {
  if (leaf_entry_ != &entry) {
    leaf_entry_ = &entry;
    leaf_ = attempt([&] { return part_->leaf(entry); }, leaf_failure_);
  }
  if (!leaf_) std::rethrow_exception(leaf_failure_);
  return *leaf_;
}

}  // namespace fosterfs::archive
