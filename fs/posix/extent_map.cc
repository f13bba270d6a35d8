#include "fs/posix/extent_map.h"

#include "fs/posix/waiting.h"

namespace fosterfs::posix {

// A walk of so many extents takes about a millisecond. That for one batch is always shorter.
constexpr size_t kExtentsOfShortWalk = 1024;
static_assert(kExtentsOfShortWalk > kMaxKeysToFree + 1);

static_assert(kMaxKeysToFree * Extent::kPages <= Batch::kMaxFreedPages);

ExtentMap::ExtentMap(Store& store, const Inode& inode)
    : store_(store), inode_(inode.id), truncations_(load_truncations(store, inode)) {}

bool ExtentMap::hidden(const Mapping& mapping) const {
  return std::any_of(truncations_.begin(), truncations_.end(), [&](const Truncation& truncation) {
    return truncation.hides(mapping.page, mapping.ref);
  });
}

ExtentMap::Group& ExtentMap::group_of(uint64_t page) {
  const uint64_t number = page / Extent::kPages;
  if (const auto found = groups_.find(number); found != groups_.end()) return found->second;
  const std::optional<Bytes> value = store_.get(extent_key(inode_, number));
  Group& group = groups_[number];
  if (value) group.extent = Extent::decode(*value);
  return group;
}

DataRef ExtentMap::stored(uint64_t page) {
  return group_of(page).extent.refs[page % Extent::kPages];
}

DataRef ExtentMap::visible(uint64_t page) {
  const DataRef ref = stored(page);
  return hidden({page, ref}) ? DataRef{} : ref;
}

void ExtentMap::for_each(uint64_t first, uint64_t end,
                         FunctionRef<bool(const Mapping&)> visit) const {
  if (first >= end) return;
  const Key from = extent_key(inode_, first / Extent::kPages);
  const Key to = extent_key(inode_, divide_up(end, Extent::kPages));
  size_t extents = 0;
  store_.scan(from, to, [&](KeyView key, ByteView value) {
    if (++extents % kExtentsOfShortWalk == 0) continue_long_work();
    uint64_t page = Extent::first_page(ParsedKey(key));
    const Extent extent = Extent::decode(value);
    for (const DataRef& ref : extent.refs) {
      if (ref.page && page >= first && page < end && !visit({page, ref})) return false;
      ++page;
    }
    return true;
  });
}

ExtentMap::Slice ExtentMap::slice(uint64_t first, uint64_t end,
                                  FunctionRef<bool(const Mapping&)> wanted) const {
  Slice slice{.end = end};
  size_t groups = 0;
  size_t ranges = 0;
  uint64_t group = kPageLimit;
  for_each(first, end, [&](const Mapping& mapping) {
    if (mapping.page / Extent::kPages != group) ++groups;
    group = mapping.page / Extent::kPages;
    const bool taken = wanted(mapping);
    const bool adjacent =
        !slice.mappings.empty() && slice.mappings.back().ref.page + 1 == mapping.ref.page;
    if (taken && !adjacent) ++ranges;
    if (groups > kMaxKeysToFree || ranges > Batch::kMaxFreedRanges) {
      slice.end = mapping.page;
      return false;
    }
    if (taken) slice.mappings.push_back(mapping);
    return true;
  });
  return slice;
}

uint64_t ExtentMap::count_visible(uint64_t first, uint64_t end) const {
  uint64_t count = 0;
  for_each(first, end, [&](const Mapping& mapping) {
    if (!hidden(mapping)) ++count;
    return true;
  });
  return count;
}

void ExtentMap::set(uint64_t page, const DataRef& ref) {
  Group& group = group_of(page);
  group.extent.refs[page % Extent::kPages] = ref;
  group.changed = true;
}

void ExtentMap::write(Batch& batch, uint64_t page, size_t offset, ByteView bytes) {
  Group& group = group_of(page);
  const size_t slot = page % Extent::kPages;
  batch.write_page(group.extent.refs[slot], offset, bytes);
  group.fresh_refs.push_back(slot * DataRef::kEncodedSize);
  group.changed = true;
}

void ExtentMap::free(Batch& batch, const Mapping& mapping) {
  batch.free_page(mapping.ref);
  set(mapping.page, {});
}

void ExtentMap::stage(Batch& batch) {
  for (const auto& [number, group] : groups_) {
    if (!group.changed) continue;
    Bytes value = group.extent.encode();
    if (value.empty()) {
      batch.erase(extent_key(inode_, number));
    } else {
      batch.put(extent_key(inode_, number), std::move(value), group.fresh_refs);
    }
  }
}

}  // namespace fosterfs::posix
