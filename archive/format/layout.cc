#include "archive/format/layout.h"

#include "src/base/encoding.h"

namespace fosterfs::archive {
namespace {

constexpr std::string_view kMagic = "FOSTRRUN";
constexpr uint32_t kRunVersion = 1;
constexpr uint8_t kHasChecksum = 0x80;

// The page that lies a stored distance after `from`, and not after `last`.
PageId advance(const Decoder& in, PageId from, uint64_t distance, PageId last) {
  in.require(from <= last && distance <= last - from);
  return from + distance;
}

Record decode_record(Decoder& in, PageId previous_page, PageId last_page) {
  const uint8_t head = in.u8();
  const auto type = static_cast<uint8_t>(head & ~kHasChecksum);
  in.require(is_record_type(type));
  Record record;
  record.type = static_cast<RecordType>(type);
  record.page = advance(in, previous_page, in.varint(), last_page);
  record.lsn = Lsn(in.varint());
  record.previous = Lsn(in.varint());
  const uint64_t argument = in.varint();
  in.require(argument <= std::numeric_limits<uint16_t>::max());
  record.argument = static_cast<uint16_t>(argument);
  if ((head & kHasChecksum) != 0) record.page_checksum = in.u64();
  record.payload = in.blob();
  return record;
}

void encode_place(Encoder& out, Place place) { out.varint(place.offset).varint(place.size); }

Place checked(const Decoder& in, Place place, FrameKind kind, const PartName& part) {
  in.require(place.size >= kFrameHeaderSize &&
             place.size <= kFrameHeaderSize + max_body_size(kind));
  in.require(place.offset <= part.size && place.size <= part.size - place.offset);
  return place;
}

Place decode_place(Decoder& in, FrameKind kind, const PartName& part) {
  const Place place{in.varint(), in.varint()};
  return checked(in, place, kind, part);
}

void encode_children(Encoder& out, const std::vector<Child>& children) {
  out.varint(children.size());
  for (const Child& child : children) {
    encode_place(out, child.place);
    out.varint(child.first.page.value()).varint(child.first.lsn.value());
    out.varint(child.last_page - child.first.page);
  }
}

std::vector<Child> decode_children(Decoder& in, FrameKind kind, const PartName& part) {
  std::vector<Child> children;
  for (uint64_t left = in.varint(); left > 0; --left) {
    Child child;
    child.place = decode_place(in, kind, part);
    child.first = {PageId(in.varint()), Lsn(in.varint())};
    child.last_page = advance(in, child.first.page, in.varint(), PageId(part.limit.value() - 1));
    in.require(child.first.page >= part.first);
    if (!children.empty()) {
      const Child& before = children.back();
      in.require(before.place.end() <= child.place.offset && before.first < child.first &&
                 before.last_page <= child.first.page);
    }
    children.push_back(child);
  }
  children.shrink_to_fit();
  return children;
}

template <typename T>
size_t footprint_of(const std::vector<T>& items) {
  return sizeof items + items.capacity() * sizeof(T);
}

}  // namespace

bool is_storable(const Record& record, Lsn begin, Lsn end) {
  return record.lsn >= begin && record.lsn < end && record.page != PageId::max() &&
         record.payload.size() <= kMaxRecordPayload;
}

void encode_record(const Record& record, PageId previous_page, Bytes& out) {
  const bool has_checksum = record.page_checksum != 0;
  Encoder encoder(out);
  encoder.u8(static_cast<uint8_t>(record.type) | (has_checksum ? kHasChecksum : 0U));
  encoder.varint(record.page - previous_page).varint(record.lsn.value());
  encoder.varint(record.previous.value()).varint(record.argument);
  if (has_checksum) encoder.u64(record.page_checksum);
  encoder.blob(record.payload);
}

Child describe_block(ByteView body, Place place, const PartName& part) {
  Decoder in(body, "block of records");
  const PageId highest(part.limit.value() - 1);
  Child entry{place, RecordKey::of(decode_record(in, PageId(), highest))};
  in.require(entry.first.page >= part.first);
  entry.last_page = entry.first.page;
  while (!in.done()) entry.last_page = decode_record(in, entry.last_page, highest).page;
  return entry;
}

RecordBlock::RecordBlock(Bytes body, const Child& entry, const PartName& part)
    : body_(std::move(body)) {
  Decoder in(body_, "block of records");
  RecordKey last;
  do {
    const Record record = decode_record(in, last.page, entry.last_page);
    const RecordKey key = RecordKey::of(record);
    in.require(records_.empty() ? key == entry.first : key > last);
    in.require(is_storable(record, part.begin, part.end) && records_.size() < kMaxBlockRecords);
    records_.push_back(record);
    last = key;
  } while (!in.done());
}

std::span<const Record> RecordBlock::records_of(PageId page) const {
  const auto found = std::ranges::equal_range(records_, page, {}, &Record::page);
  return {found.begin(), found.end()};
}

size_t RecordBlock::footprint() const { return footprint_of(body_) + footprint_of(records_); }

void index_record(const Record& record, uint32_t block, std::vector<Extent>& extents) {
  if (record.is_tombstone()) return;
  Extent added{{record.page, 1}, block, record.is_image()};
  // The page is taken out and put in again, as this record may be its first image.
  if (!extents.empty() && extents.back().block == block &&
      extents.back().pages.contains(record.page)) {
    added.has_image = added.has_image || extents.back().has_image;
    if (--extents.back().pages.count == 0) extents.pop_back();
  }
  if (!extents.empty() && extents.back().block == block &&
      extents.back().pages.end() == record.page && extents.back().has_image == added.has_image) {
    ++extents.back().pages.count;
  } else {
    extents.push_back(added);
  }
}

size_t Leaf::footprint() const { return footprint_of(blocks) + footprint_of(extents); }

void encode_leaf(const Leaf& leaf, Bytes& out) {
  Encoder encoder(out);
  encode_children(encoder, leaf.blocks);
  auto extent = leaf.extents.begin();
  for (uint32_t block = 0; block < leaf.blocks.size(); ++block) {
    PageId next = leaf.blocks[block].first.page;
    for (; extent != leaf.extents.end() && extent->block == block; ++extent) {
      encoder.varint(2 * extent->pages.count + (extent->has_image ? 1 : 0));
      encoder.varint(extent->pages.first - next);
      next = extent->pages.end();
    }
    encoder.varint(0);
  }
}

Leaf decode_leaf(ByteView body, const Child& entry, const PartName& part) {
  Decoder in(body, "index leaf");
  Leaf leaf;
  leaf.blocks = decode_children(in, FrameKind::kRecords, part);
  in.require(!leaf.blocks.empty() && leaf.blocks.front().first == entry.first &&
             leaf.blocks.back().last_page == entry.last_page);
  for (uint32_t block = 0; block < leaf.blocks.size(); ++block) {
    const PageId last = leaf.blocks[block].last_page;
    PageId next = leaf.blocks[block].first.page;
    while (const uint64_t head = in.varint()) {
      const uint64_t count = head / 2;
      in.require(count > 0 && count <= kMaxBlockRecords && leaf.extents.size() < kMaxLeafExtents);
      const PageId first = advance(in, next, in.varint(), last);
      next = advance(in, first, count, last + 1);
      leaf.extents.push_back({{first, count}, block, head % 2 == 1});
    }
  }
  in.require(in.done());
  leaf.extents.shrink_to_fit();
  return leaf;
}

size_t Root::footprint() const { return footprint_of(leaves) + footprint_of(points); }

void encode_root(const Root& root, Bytes& out) {
  Encoder encoder(out);
  encode_children(encoder, root.leaves);
  if (!root.volume) return;
  encode_place(encoder, *root.volume);
  encoder.varint(root.points.size());
  for (const Place place : root.points) encode_place(encoder, place);
}

Root decode_root(ByteView body, const PartName& part) {
  Decoder in(body, "index root");
  Root root;
  root.leaves = decode_children(in, FrameKind::kLeaf, part);
  if (!part.first) {
    root.volume = decode_place(in, FrameKind::kVolume, part);
    for (uint64_t left = in.varint(); left > 0; --left) {
      const Place place = decode_place(in, FrameKind::kPoints, part);
      in.require(root.points.empty() || root.points.back().end() <= place.offset);
      root.points.push_back(place);
    }
  }
  in.require(in.done());
  return root;
}

void encode_point(const Point& point, Bytes& out) {
  const auto nanoseconds = static_cast<uint64_t>(point.time.time_since_epoch().count());
  Encoder(out).u64(point.lsn.value()).u64(nanoseconds).text(point.mark);
}

std::vector<Point> decode_points(ByteView body, const PartName& part) {
  Decoder in(body, "list of consistent points");
  std::vector<Point> points;
  while (!in.done()) {
    Point point{Lsn(in.u64()), WallTime(Duration(static_cast<int64_t>(in.u64()))),
                std::string(in.text())};
    in.require(point.lsn > part.begin && point.lsn <= part.end &&
               point.mark.size() <= kMaxMarkSize);
    in.require(point.time > WallTime(Duration::min() / 2));  // or its age would overflow
    points.push_back(std::move(point));
  }
  return points;
}

void encode_trailer(const PartName& part, Place root, Bytes& out) {
  Encoder encoder(out);
  encoder.raw(as_bytes(kMagic)).u32(kRunVersion).u32(0).u32(0);
  encoder.u64(part.begin.value()).u64(part.end.value());
  encoder.u64(part.first.value()).u64(part.limit.value());
  encoder.u64(root.offset).u32(root.size);
}

Place decode_trailer(ByteView body, const PartName& part) {
  Decoder in(body, "trailer");
  in.require(as_text(in.raw(kMagic.size())) == kMagic);
  const uint32_t version = in.u32();
  const uint32_t required_features = in.u32();
  in.u32();  // the features that a reader may ignore
  if (version != kRunVersion || required_features != 0) {
    fail(ENOTSUP, "it has format version {} and features {:#x}; use a newer fosterfs", version,
         required_features);
  }
  in.require(Lsn(in.u64()) == part.begin);
  in.require(Lsn(in.u64()) == part.end);
  in.require(PageId(in.u64()) == part.first);
  in.require(PageId(in.u64()) == part.limit);
  const Place root{in.u64(), in.u32()};
  return checked(in, root, FrameKind::kRoot, part);
}

}  // namespace fosterfs::archive
