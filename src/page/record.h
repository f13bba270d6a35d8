#pragma once

#include "src/base/bytes.h"
#include "src/base/ids.h"

namespace fosterfs {

enum class PageKind : uint8_t { kTree = 1, kData = 2 };

enum class RecordType : uint8_t {
  kTreeImage = 1,  // node operations that build the node from nothing
  kTreeDelta = 2,  // node operations on the previous version
  kDataImage = 3,  // the page's bytes, without its trailing zeros
  kDataDelta = 4,  // bytes to place at offset `argument`
  kFree = 5,       // a tombstone for `argument` pages from `page` on; part of no page's chain
};

// A tombstone never crosses a multiple of this page id, so a reader that starts at such a multiple
// meets every tombstone before the later pages that it covers.
inline constexpr uint64_t kTombstoneSpan = 256;

inline constexpr size_t kMaxRecordPayload = 2 * kPageSize;

// One redo record: a change to one page that needs no other page. The payload is borrowed.
struct Record {
  Lsn lsn;
  Lsn previous;  // of a delta, the version that it applies to; otherwise none
  PageId page;
  RecordType type = RecordType::kFree;
  uint16_t argument = 0;
  uint64_t page_checksum = 0;  // of a data page after this change; otherwise zero
  ByteView payload;

  bool is_image() const { return type == RecordType::kTreeImage || type == RecordType::kDataImage; }
  bool is_tombstone() const { return type == RecordType::kFree; }
  PageKind kind() const {
    return type <= RecordType::kTreeDelta ? PageKind::kTree : PageKind::kData;
  }
};

constexpr bool is_record_type(uint8_t byte) {
  return byte >= static_cast<uint8_t>(RecordType::kTreeImage) &&
         byte <= static_cast<uint8_t>(RecordType::kFree);
}

// A record that owns its payload.
class OwnedRecord {
 public:
  explicit OwnedRecord(const Record& record) : header_(record), payload_(to_bytes(record.payload)) {
    header_.payload = {};
  }

  Record view() const {
    Record record = header_;
    record.payload = payload_;
    return record;
  }

 private:
  Record header_;
  Bytes payload_;
};

// An image of a page and the deltas that follow it, oldest first.
using PageChain = std::vector<OwnedRecord>;

}  // namespace fosterfs
