// The bodies of a part's frames; docs/format-archive.md gives the bytes. Decoders check order and
// bounds against the part's name, and throw kDamaged.
#pragma once

#include <optional>
#include <string>

#include "archive/format/frame.h"
#include "archive/format/history.h"
#include "src/page/record.h"

namespace fosterfs::archive {

inline constexpr size_t kMaxBlockRecords = 512;
inline constexpr size_t kMaxLeafExtents = 2048;
inline constexpr size_t kTrailerSize = kFrameHeaderSize + 64;

// The order of a run.
struct RecordKey {
  PageId page;
  Lsn lsn;

  static RecordKey of(const Record& record) { return {record.page, record.lsn}; }
  constexpr auto operator<=>(const RecordKey&) const = default;
};

// Whether a run for [begin, end) can hold the record.
bool is_storable(const Record& record, Lsn begin, Lsn end);

// `previous_page` is that of the record before it in the block, or zero.
void encode_record(const Record& record, PageId previous_page, Bytes& out);

// An index entry: for a block in a leaf, or for a leaf in the root.
struct Child {
  Place place;
  RecordKey first;
  PageId last_page;
};

// The index entry for a frame of records that has lost its own.
Child describe_block(ByteView body, Place place, const PartName& part);

// A decoded frame of records, which point into it.
class RecordBlock {
 public:
  RecordBlock(Bytes body, const Child& entry, const PartName& part);
  RecordBlock(const RecordBlock&) = delete;
  RecordBlock& operator=(const RecordBlock&) = delete;

  std::span<const Record> records() const { return records_; }
  std::span<const Record> records_of(PageId page) const;
  size_t footprint() const;

 private:
  const Bytes body_;
  std::vector<Record> records_;
};

// Consecutive pages that all have records, other than tombstones, in one block.
struct Extent {
  PageRange pages;
  uint32_t block = 0;      // its index in the leaf
  bool has_image = false;  // of each of these pages, in that block

  bool operator==(const Extent&) const = default;
};

// Extends a leaf's extents by its next record, which lies in its block number `block`.
void index_record(const Record& record, uint32_t block, std::vector<Extent>& extents);

// The index is exact, so no block is read for a page that it does not hold.
struct Leaf {
  std::vector<Child> blocks;
  std::vector<Extent> extents;  // in the order of the records

  size_t footprint() const;
};

void encode_leaf(const Leaf& leaf, Bytes& out);
Leaf decode_leaf(ByteView body, const Child& entry, const PartName& part);

struct Root {
  std::vector<Child> leaves;
  // Only a run's first part has these.
  std::vector<Place> points;
  std::optional<Place> volume;

  size_t footprint() const;
};

void encode_root(const Root& root, Bytes& out);
Root decode_root(ByteView body, const PartName& part);

void encode_point(const Point& point, Bytes& out);
std::vector<Point> decode_points(ByteView body, const PartName& part);

void encode_trailer(const PartName& part, Place root, Bytes& out);
// The root's place. Throws ENOTSUP if the part needs a newer fosterfs.
Place decode_trailer(ByteView body, const PartName& part);

}  // namespace fosterfs::archive
