#include "fs/engine/store/batch.h"

#include <utility>

#include "src/base/encoding.h"
#include "src/base/range_set.h"

namespace fosterfs {

DataRef DataRef::decode(ByteView bytes) {
  Decoder in(bytes, "data page pointer");
  return {PageId(in.u64()), Lsn(in.u64()), in.u64()};
}

void DataRef::encode(MutableBytes into) const {
  FOSTERFS_CHECK(into.size() >= kEncodedSize);
  store_le(into.data(), page.value());
  store_le(&into[kLsnOffset], lsn.value());
  store_le(&into[kLsnOffset + 8], checksum);
}

PageClaim::PageClaim(std::vector<PageRange> ranges, Release release)
    : ranges_(std::move(ranges)), release_(std::move(release)) {}

PageClaim::PageClaim(PageClaim&& other) noexcept
    : ranges_(std::exchange(other.ranges_, {})), release_(std::move(other.release_)) {}

PageClaim::~PageClaim() {
  if (!ranges_.empty()) release_(ranges_);
}

std::vector<PageId> PageClaim::pages() const {
  std::vector<PageId> pages;
  for (const PageRange& range : ranges_) {
    for (uint64_t i = 0; i < range.count; ++i) pages.push_back(range.first + i);
  }
  return pages;
}

void Batch::put(Key key, Bytes value, std::vector<size_t> fresh_refs) {
  FOSTERFS_CHECK(!key.empty() && key.size() <= kMaxKeySize);
  FOSTERFS_CHECK(key.size() + value.size() <= kMaxEntrySize);
  keys_[std::move(key)] = {std::move(value), std::move(fresh_refs)};
}

void Batch::erase(Key key) { keys_[std::move(key)] = {}; }

void Batch::write_page(const DataRef& current, size_t offset, ByteView bytes) {
  FOSTERFS_CHECK(offset + bytes.size() <= kPageSize);
  page_writes_.push_back({current, offset, bytes});
}

void Batch::allocate(PageClaim claim) { claims_.push_back(std::move(claim)); }

void Batch::take_pages(Batch& other) {
  FOSTERFS_CHECK(page_writes_.empty() && freed_.empty());
  page_writes_.swap(other.page_writes_);
  freed_.swap(other.freed_);
  std::swap(freed_unwritten_, other.freed_unwritten_);
}

void Batch::take_claims(Batch& other) {
  for (PageClaim& claim : other.claims_) allocate(std::move(claim));
}

void Batch::free_page(PageId page) { append_page(freed_, page); }

void Batch::free_page(const DataRef& ref) {
  free_page(ref.page);
  if (!ref.lsn) ++freed_unwritten_;
}

uint64_t Batch::claimed_pages() const {
  uint64_t count = 0;
  for (const PageClaim& claim : claims_) {
    for (const PageRange& range : claim.ranges()) count += range.count;
  }
  return count;
}

int64_t Batch::reserved_change() const {
  const auto is_first = [](const PageWrite& write) { return !write.current.lsn; };
  return static_cast<int64_t>(claimed_pages() - freed_unwritten_) -
         std::ranges::count_if(page_writes_, is_first);
}

}  // namespace fosterfs
