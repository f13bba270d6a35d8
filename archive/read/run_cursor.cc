#include "archive/read/run_cursor.h"

namespace fosterfs::archive {
namespace {

// A merge has one window for each input.
constexpr size_t kWindow = 136 * kKiB;

}  // namespace

std::optional<std::vector<Point>> RunCursor::next_points() {
  const Part& part = *run_.parts.front();
  const auto root = part.root();
  if (next_points_ >= root->points.size()) return std::nullopt;
  return part.points(root->points[next_points_++]);
}

const Record* RunCursor::next() {
  while ((block_ && next_record_ < block_->records().size()) || next_block()) {
    const Record& record = block_->records()[next_record_++];
    if (record.page >= run_.floor) return &record;
  }
  return nullptr;
}

bool RunCursor::next_block() {
  if (next_block_ == blocks_.size() && !next_leaf()) return false;
  const BlockRef& ref = blocks_[next_block_];
  if (block_ && RecordKey::of(block_->records().back()) >= ref.entry.first) {
    ref.part->reject(kDamaged, "its records are out of order");
  }
  block_ = reader_.get(std::span(blocks_).subspan(next_block_++), kWindow);
  next_record_ = 0;
  return true;
}

bool RunCursor::next_leaf() {
  for (; part_ < run_.parts.size(); ++part_, next_leaf_ = 0) {
    const Part& part = *run_.parts[part_];
    const auto root = part.root();
    const auto is_below = [&](const Child& entry) { return entry.last_page < run_.floor; };
    while (next_leaf_ < root->leaves.size() && is_below(root->leaves[next_leaf_])) ++next_leaf_;
    if (next_leaf_ >= root->leaves.size()) continue;
    const auto leaf = part.leaf(root->leaves[next_leaf_++]);
    blocks_.clear();
    for (const Child& entry : leaf->blocks) {
      if (!is_below(entry)) blocks_.push_back({&part, entry});
    }
    next_block_ = 0;
    return true;
  }
  return false;
}

}  // namespace fosterfs::archive
