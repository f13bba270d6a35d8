#include "fs/posix/content_editor.h"

#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

constexpr std::array<uint8_t, kPageSize> kZeros{};

// An unaligned write touches one page more, and may move inline content to another.
static_assert(kMaxWriteSize / kPageSize + 2 <= Batch::kMaxPageWrites);
static_assert(kMaxWriteSize / kPageSize + 2 <= Batch::kMaxClaimedPages);

Bytes overlay(Bytes content, size_t offset, ByteView bytes) {
  content.resize(std::max(content.size(), offset + bytes.size()));
  copy_bytes(bytes, MutableBytes(content).subspan(offset));
  return content;
}

}  // namespace

Bytes load_inline(Store& store, const Inode& inode) {
  Bytes content;
  for (uint64_t piece = 0; content.size() < inode.inline_size; ++piece) {
    const std::optional<Bytes> value = store.get(inline_key(inode.id, piece));
    if (!value || value->size() != std::min(kInlineSize, inode.inline_size - content.size())) {
      fail(kDamaged, "the inline content of inode {} has the wrong size", inode.id);
    }
    content.insert(content.end(), value->begin(), value->end());
  }
  return content;
}

void stage_inline(Batch& batch, Inode& inode, ByteView content) {
  const size_t end = std::max<size_t>(inode.inline_size, content.size());
  for (size_t at = 0; at < end; at += kInlineSize) {
    Key key = inline_key(inode.id, at / kInlineSize);
    if (at < content.size()) {
      const size_t size = std::min(kInlineSize, content.size() - at);
      batch.put(std::move(key), to_bytes(content.subspan(at, size)));
    } else {
      batch.erase(std::move(key));
    }
  }
  inode.inline_size = static_cast<uint16_t>(content.size());
}

void ContentEditor::write(uint64_t offset, ByteView bytes) {
  const uint64_t end = offset + bytes.size();
  if (inode_.pages == 0 && end <= kInlineSize) {
    stage_inline(batch_, inode_, overlay(load_inline(edit_.store(), inode_), offset, bytes));
  } else {
    std::vector<Piece> pieces = split(offset, bytes);
    move_inline_into(pieces);
    write_pieces(pieces);
    map_.stage(batch_);
  }
  inode_.size = std::max(inode_.size, end);
}

std::vector<ContentEditor::Piece> ContentEditor::split(uint64_t offset, ByteView bytes) {
  std::vector<Piece> pieces;
  while (!bytes.empty()) {
    const size_t within = offset % kPageSize;
    const size_t size = std::min(bytes.size(), kPageSize - within);
    pieces.push_back({offset / kPageSize, within, bytes.first(size)});
    offset += size;
    bytes = bytes.subspan(size);
  }
  return pieces;
}

void ContentEditor::move_inline_into(std::vector<Piece>& pieces) {
  if (inode_.inline_size == 0) return;
  if (pieces.empty() || pieces.front().page != 0) pieces.insert(pieces.begin(), Piece{});
  Piece& first = pieces.front();
  first.bytes = edit_.keep(overlay(load_inline(edit_.store(), inode_), first.offset, first.bytes));
  first.offset = 0;
  stage_inline(batch_, inode_, {});
}

// Gives data pages with no content to these holes, after that of the file page before if possible.
void ContentEditor::allocate(std::span<const uint64_t> pages) {
  if (pages.empty()) return;
  const PageId before = pages.front() > 0 ? map_.stored(pages.front() - 1).page : PageId();
  PageClaim claim = edit_.store().claim_pages(pages.size(), before ? before + 1 : PageId());
  const std::vector<PageId> claimed = claim.pages();
  for (size_t i = 0; i < pages.size(); ++i) map_.set(pages[i], {.page = claimed[i]});
  batch_.allocate(std::move(claim));
  inode_.pages += pages.size();
}

void ContentEditor::write_pieces(std::span<const Piece> pieces) {
  std::vector<uint64_t> holes;
  for (const Piece& piece : pieces) {
    const DataRef ref = map_.stored(piece.page);
    if (!ref.page) {
      holes.push_back(piece.page);
    } else if (map_.hidden({piece.page, ref})) {
      ++inode_.pages;  // The write takes it back from the truncation, by making it newer.
    }
  }
  allocate(holes);

  for (const Piece& piece : pieces) {
    const DataRef ref = map_.stored(piece.page);
    const bool covers_content =
        piece.offset == 0 && piece.page * kPageSize + piece.bytes.size() >= inode_.size;
    const bool keeps_nothing = covers_content || map_.hidden({piece.page, ref});
    if (ref.lsn && keeps_nothing && piece.bytes.size() < kPageSize) {
      // As a whole page, it does not need the old one, which may be stale or unreadable.
      const ByteView whole = edit_.keep(overlay(Bytes(kPageSize), piece.offset, piece.bytes));
      map_.write(batch_, piece.page, 0, whole);
    } else {
      map_.write(batch_, piece.page, piece.offset, piece.bytes);
    }
  }
}

void ContentEditor::truncate(uint64_t size) {
  if (size < inode_.inline_size) {
    Bytes content = size > 0 ? load_inline(edit_.store(), inode_) : Bytes();
    content.resize(size);
    stage_inline(batch_, inode_, content);
  }
  if (size <= inode_.size && inode_.pages > 0) {
    zero_within_page(size, round_up(size, kPageSize));
    drop_pages(divide_up(size, kPageSize), kPageLimit);
    map_.stage(batch_);
  }
  inode_.size = size;
}

void ContentEditor::punch(uint64_t offset, uint64_t end) {
  if (offset < inode_.inline_size) {
    Bytes content = load_inline(edit_.store(), inode_);
    zero_bytes(
        MutableBytes(content).first(std::min<uint64_t>(end, content.size())).subspan(offset));
    if (offset == 0 && end >= kPageSize) content.clear();
    stage_inline(batch_, inode_, content);
  }
  if (inode_.pages == 0) return;
  const uint64_t head_end = std::min(end, round_up(offset, kPageSize));
  const uint64_t tail = std::max(head_end, round_down(end, kPageSize));
  zero_within_page(offset, head_end);
  zero_within_page(tail, end);
  drop_pages(divide_up(offset, kPageSize), end / kPageSize);
  map_.stage(batch_);
}

ContentEditor::Reserved ContentEditor::reserve(uint64_t first, uint64_t end) {
  if (inode_.inline_size > 0) {
    std::vector<Piece> pieces;
    move_inline_into(pieces);
    write_pieces(pieces);
  }
  Reserved reserved{.end = std::min(end, first + kMaxWriteSize / kPageSize)};
  std::vector<uint64_t> holes;
  for (uint64_t page = first; page < reserved.end; ++page) {
    if (map_.stored(page).page) {
      reserved.last_found = page;
    } else {
      holes.push_back(page);
    }
  }
  allocate(holes);
  map_.stage(batch_);
  return reserved;
}

void ContentEditor::zero_within_page(uint64_t offset, uint64_t end) {
  end = std::min(end, inode_.size);
  const uint64_t page = offset / kPageSize;
  if (offset >= end || !map_.visible(page).lsn) return;
  map_.write(batch_, page, offset % kPageSize, ByteView(kZeros).first(end - offset));
}

void ContentEditor::drop_pages(uint64_t first, uint64_t end) {
  const ExtentMap::Slice slice =
      map_.slice(first, end, [this](const auto& mapping) { return !map_.hidden(mapping); });
  if (slice.end < end) {
    hide_pages(first, end);
    return;
  }
  for (const ExtentMap::Mapping& mapping : slice.mappings) map_.free(batch_, mapping);
  inode_.pages -= std::min<uint64_t>(inode_.pages, slice.mappings.size());
}

void ContentEditor::hide_pages(uint64_t first, uint64_t end) {
  FOSTERFS_CHECK(inode_.truncations < Inode::kMaxTruncations);
  // The page count is true at once. Counting the shorter side costs nothing when emptying a file.
  if (end == kPageLimit && first <= inode_.size / kPageSize / 2) {
    inode_.pages = map_.count_visible(0, first);
  } else {
    inode_.pages -= std::min(inode_.pages, map_.count_visible(first, end));
  }
  const Truncation truncation{inode_.id, edit_.store().end_lsn(), first, end};
  batch_.put(truncation_key(truncation.inode, truncation.lsn), truncation.encode());
  ++inode_.truncations;
}

}  // namespace fosterfs::posix
