#include "archive/read/part_check.h"

#include "archive/read/block_reader.h"

namespace fosterfs::archive {
namespace {

constexpr size_t kWindow = 512 * kKiB;
constexpr size_t kPointFramesPerStep = 64;

}  // namespace

uint64_t PartCheck::step(const Part& part) {
  if (!started_) part.forget();
  const auto root = part.root();
  uint64_t bytes = 0;
  if (!started_) {
    if (root->volume) {
      part.volume();
      bytes = root->volume->size;
    }
    started_ = true;
  } else if (next_points_ < root->points.size()) {
    const size_t end = std::min(next_points_ + kPointFramesPerStep, root->points.size());
    for (; next_points_ < end; ++next_points_) {
      part.points(root->points[next_points_]);
      bytes += root->points[next_points_].size;
    }
  } else if (next_leaf_ < root->leaves.size()) {
    bytes = check_leaf(part, root->leaves[next_leaf_]);
    ++next_leaf_;
  }
  done_ = next_points_ >= root->points.size() && next_leaf_ >= root->leaves.size();
  return bytes;
}

uint64_t PartCheck::check_leaf(const Part& part, const Child& entry) {
  const Leaf leaf = part.read_leaf(entry);
  std::vector<BlockRef> blocks;
  blocks.reserve(leaf.blocks.size());
  for (const Child& block : leaf.blocks) blocks.push_back({&part, block});

  BlockReader reader;
  std::vector<Extent> extents;
  std::optional<RecordKey> last = last_;
  uint64_t bytes = entry.place.size;
  uint64_t records = 0;
  for (uint32_t i = 0; i < blocks.size(); ++i) {
    const Child& child = blocks[i].entry;
    const auto block = reader.get(std::span(blocks).subspan(i), kWindow);
    if (last && *last >= child.first) part.reject(kDamaged, "its records are out of order");
    last = RecordKey::of(block->records().back());
    if (last->page != child.last_page) part.reject(kDamaged, "its index misplaces a block");
    for (const Record& record : block->records()) index_record(record, i, extents);
    bytes += child.place.size;
    records += block->records().size();
  }
  if (extents != leaf.extents) part.reject(kDamaged, "its index does not match its records");
  last_ = last;
  records_ += records;
  return bytes;
}

uint64_t ReadBack::step(const std::string& path) {
  const uint64_t bytes = check_.step(*parts_[next_]);
  if (!check_.done()) return bytes;
  const uint64_t records = std::exchange(check_, {}).records();
  if (next_ >= uncounted_) unread_ -= records;
  if (++next_ == parts_.size() && unread_ != 0) {
    fail(kDamaged, "a new run in {} does not read back as written", path);
  }
  return bytes;
}

}  // namespace fosterfs::archive
