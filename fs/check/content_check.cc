#include "fs/check/content_check.h"

#include "src/base/error.h"

namespace fosterfs::check {
namespace {

constexpr size_t kPagesPerRead = 256;

}  // namespace

ContentCheck::ContentCheck(Store& store, Findings& findings, SpaceCheck& space)
    : store_(store), findings_(findings), space_(space), buffer_(kPagesPerRead * kPageSize) {}

void ContentCheck::begin(const posix::Inode& inode) {
  file_ = {.inode = inode};
  pending_.clear();
  file_.truncations = posix::load_truncations(store_, inode);
}

void ContentCheck::inline_piece(const posix::ParsedKey& key, ByteView value) {
  const uint64_t piece = key.number();
  const uint64_t size = file_.inode.inline_size;
  if (piece >= divide_up(size, posix::kInlineSize) ||
      value.size() != std::min<uint64_t>(posix::kInlineSize, size - piece * posix::kInlineSize)) {
    fail(kDamaged, "its inline content has the wrong size");
  }
  file_.inline_size += value.size();
}

void ContentCheck::extent(const posix::ParsedKey& key, ByteView value) {
  if (!file_.inode.is_regular()) fail(kDamaged, "it has pages, but is not a regular file");
  uint64_t number = posix::Extent::first_page(key);
  const posix::Extent extent = posix::Extent::decode(value);
  for (const DataRef& ref : extent.refs) {
    if (ref.page) page(number, ref);
    ++number;
  }
}

void ContentCheck::xattr_piece(const posix::ParsedKey& key, ByteView value) {
  const auto piece = posix::XattrPiece::decode(key, value);
  if (piece.name != file_.xattr_name) {
    ++file_.xattrs;
    file_.xattr_name = piece.name;
    file_.xattr_size = 0;
  }
  if (file_.inode.links > 0) piece.require_follows(file_.xattr_size);
  file_.xattr_size += value.size();
}

void ContentCheck::page(uint64_t number, const DataRef& ref) {
  const posix::Inode& inode = file_.inode;
  findings_.count_data_page();
  const bool on_device = space_.use_for_file(ref.page, inode.id);
  const auto hides = [&](const posix::Truncation& truncation) {
    return truncation.hides(number, ref);
  };
  if (inode.links == 0 || std::any_of(file_.truncations.begin(), file_.truncations.end(), hides))
    return;
  ++file_.pages;
  if (!on_device || !ref.lsn) return;

  const uint64_t start = number * kPageSize;
  if (ref.lsn >= store_.end_lsn()) {
    findings_.problem(inode.id, fmt::format("page {} has an LSN from the future", ref.page));
  } else if (start >= inode.size) {
    findings_.problem(inode.id, fmt::format("it has data at {}, past its end", start));
  } else {
    pending_.push_back(ref);
    if (inode.size - start < kPageSize) read_pending(start + kPageSize - inode.size);
    if (pending_.size() == kPagesPerRead) read_pending();
  }
}

void ContentCheck::read_pending(size_t zeros_at_end) {
  if (pending_.empty()) return;
  const MutableBytes pages = buffer_.bytes().first(pending_.size() * kPageSize);
  try {
    store_.read_pages(pending_, pages);
    const ByteView tail = pages.last(zeros_at_end);
    if (std::any_of(tail.begin(), tail.end(), [](uint8_t byte) { return byte != 0; })) {
      findings_.problem(file_.inode.id, "its last page is not zero past its end");
    }
  } catch (const Error& error) {
    if (!findings_.triage(error)) {
      findings_.problem(file_.inode.id, error.what());
    } else if (!file_.damaged) {
      findings_.damaged_file(file_.inode.id, error.what());
      file_.damaged = true;
    }
  }
  pending_.clear();
}

void ContentCheck::end() {
  read_pending();
  const posix::Inode& inode = file_.inode;
  if (inode.links == 0) return;
  if (file_.pages != inode.pages) {
    findings_.problem(inode.id,
                      fmt::format("it counts {} pages, but has {}", inode.pages, file_.pages));
  }
  if (file_.xattrs != inode.xattrs) {
    findings_.problem(inode.id, fmt::format("it counts {} extended attributes, but has {}",
                                            inode.xattrs, file_.xattrs));
  }
  if (file_.inline_size != inode.inline_size) {
    findings_.problem(inode.id, "some of its inline content is missing");
  }
}

}  // namespace fosterfs::check
