#pragma once

#include <functional>
#include <map>
#include <optional>

#include "src/base/bytes.h"
#include "src/base/ids.h"
#include "src/page/key.h"

namespace fosterfs {

// A leaf's pointer to a data page, with the exact version to expect there.
struct DataRef {
  static constexpr size_t kEncodedSize = 24;
  static constexpr size_t kLsnOffset = 8;

  PageId page;
  Lsn lsn;  // none if the page has no content yet, in which case it reads as zeros
  uint64_t checksum = 0;

  static DataRef decode(ByteView bytes);
  void encode(MutableBytes into) const;
  bool operator==(const DataRef&) const = default;
};

// The data pages that a record of the files tree points to. It may throw kDamaged.
using RefFinder = std::vector<DataRef> (*)(KeyView key, ByteView value);

// Whether a request may use the space that is kept back so that deletes always work.
enum class Urgency : uint8_t { kOrdinary, kFreesSpace };

// Free pages that are set aside. They become allocated if a batch that holds the claim commits.
class PageClaim {
 public:
  using Release = std::function<void(std::span<const PageRange>)>;

  PageClaim(std::vector<PageRange> ranges, Release release);
  PageClaim(PageClaim&& other) noexcept;
  PageClaim& operator=(PageClaim&&) = delete;
  ~PageClaim();

  std::span<const PageRange> ranges() const { return ranges_; }
  std::vector<PageId> pages() const;

 private:
  std::vector<PageRange> ranges_;
  Release release_;
};

// The changes of one request, which happen together or not at all. Nothing takes effect, or shows
// in reads, before Store::commit.
class Batch {
 public:
  // The limits of one batch. Pages that are freed in ascending order, without gaps, are one range.
  static constexpr size_t kMaxKeys = 128;
  static constexpr size_t kMaxPageWrites = 264;
  static constexpr size_t kMaxClaimedPages = 264;
  static constexpr size_t kMaxFreedRanges = 64;
  static constexpr size_t kMaxFreedPages = 8192;

  struct KeyChange {
    std::optional<Bytes> value;  // none to erase
    std::vector<size_t> fresh_refs;
  };

  struct PageWrite {
    DataRef current;
    size_t offset = 0;
    ByteView bytes;
  };

  explicit Batch(Urgency urgency = Urgency::kOrdinary) : urgency_(urgency) {}

  // A later change to a key replaces an earlier one. `fresh_refs` are the offsets in `value` of
  // encoded DataRefs to pages that this batch writes: commit fills in their LSNs and checksums.
  void put(Key key, Bytes value, std::vector<size_t> fresh_refs = {});
  // The key need not exist.
  void erase(Key key);

  // Places `bytes` at `offset` in a data page, at most once for a page. The bytes are borrowed
  // until the commit returns. Unless they fill the page or it has no content, commit reads it.
  void write_page(const DataRef& current, size_t offset, ByteView bytes);

  void allocate(PageClaim claim);
  // The page must be allocated, and not written by this batch.
  void free_page(PageId page);
  // The same, for a page that may never have been written.
  void free_page(const DataRef& ref);
  // Adjusts SpaceUsage::inodes.
  void count_inodes(int64_t change) { inode_change_ += change; }
  // Declares that the batch moves pointers between its keys without writing their pages.
  void move_pointers() { moves_pointers_ = true; }

  // For a batch that stands in for another: its page writes and frees, and its claims.
  void take_pages(Batch& other);
  void take_claims(Batch& other);

  Urgency urgency() const { return urgency_; }
  const std::map<Key, KeyChange>& keys() const { return keys_; }
  const std::vector<PageWrite>& page_writes() const { return page_writes_; }
  const std::vector<PageClaim>& claims() const { return claims_; }
  const std::vector<PageRange>& freed() const { return freed_; }
  uint64_t claimed_pages() const;
  // How many more pages are allocated and unwritten after this batch, as fallocate leaves them.
  int64_t reserved_change() const;
  int64_t inode_change() const { return inode_change_; }
  bool moves_pointers() const { return moves_pointers_; }

 private:
  Urgency urgency_;
  std::map<Key, KeyChange> keys_;
  std::vector<PageWrite> page_writes_;
  std::vector<PageClaim> claims_;
  std::vector<PageRange> freed_;
  uint64_t freed_unwritten_ = 0;
  int64_t inode_change_ = 0;
  bool moves_pointers_ = false;
};

}  // namespace fosterfs
