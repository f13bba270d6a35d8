#include "fs/scrub/walker.h"

#include "src/member/superblock.h"

namespace fosterfs::scrub {
namespace {

constexpr uint64_t kStepBytes = kMiB;

}  // namespace

uint64_t Walker::step() {
  const Progress before = progress_;
  const uint64_t repaired_before = volume_.pages_repaired();
  try {
    work();
  } catch (const Error&) {
    progress_ = before;
    progress_.status.pages_repaired += volume_.pages_repaired() - repaired_before;
    throw;
  }
  ScrubStatus& status = progress_.status;
  status.pages_repaired += volume_.pages_repaired() - repaired_before;
  if (before.phase != Phase::kNames) status.done_bytes += bytes_;
  status.total_bytes = std::max(status.total_bytes, status.done_bytes);
  return bytes_;
}

void Walker::work() {
  switch (progress_.phase) {
    case Phase::kSuperblocks:
      volume_.mend_superblocks();
      bytes_ += kSuperblockArea;
      end_phase();
      break;
    case Phase::kFiles:
    case Phase::kNames:
      walk_tree(TreeId::kFiles);
      break;
    case Phase::kFreeSpace:
      walk_tree(TreeId::kFreeSpace);
      break;
    case Phase::kArchive:
      verify_archive();
      break;
    case Phase::kDone:
      break;
  }
}

bool Walker::is_loss(const Error& error) const {
  return error.is_damage() || (waited_ && error.kind() == ErrorKind::kMemberDead);
}

bool Walker::is_lost(KeyView key) {
  try {
    store_.get(key);
    return false;
  } catch (const Error& error) {
    if (!is_loss(error)) throw;
    return true;
  }
}

void Walker::end_phase() {
  do {
    progress_.phase = static_cast<Phase>(static_cast<uint8_t>(progress_.phase) + 1);
  } while (progress_.phase == Phase::kNames && !progress_.nodes_lost);
}

void Walker::walk_tree(TreeId tree) {
  do {
    const Verifier::Leaf leaf = verifier_.verify_leaf(tree, progress_.next);
    bytes_ += std::max<uint64_t>(leaf.nodes, 1) * kPageSize;
    if (leaf.failure && !is_loss(*leaf.failure)) throw Error(*leaf.failure);
    if (leaf.lost) {
      note_lost_node();
    } else if (tree == TreeId::kFiles) {
      const Node node(leaf.bytes);
      for (size_t slot = node.lower_bound(progress_.next); slot < node.count(); ++slot) {
        visit_record(node.key(slot), node.value(slot));
      }
    }
    progress_.next = leaf.end;
  } while (!progress_.next.empty() && bytes_ < kStepBytes);
  verify_pages();
  if (progress_.next.empty()) end_phase();
}

void Walker::visit_record(KeyView key, ByteView value) try {
  const posix::ParsedKey parsed(key);
  if (progress_.phase == Phase::kFiles && parsed.kind == posix::Kind::kExtent) {
    uint64_t number = posix::Extent::first_page(parsed);
    const posix::Extent extent = posix::Extent::decode(value);
    for (const DataRef& ref : extent.refs) {
      if (ref.page) {
        refs_.push_back(ref);
        places_.push_back({parsed.inode, number});
        bytes_ += kPageSize;
      }
      ++number;
    }
  } else if (progress_.phase == Phase::kNames && parsed.kind == posix::Kind::kCookie) {
    const posix::Entry entry = posix::Entry::decode(parsed, value);
    if (is_lost(posix::inode_key(entry.inode))) damage_.note_inode(parsed.inode, entry);
  }
} catch (const Error& error) {
  // A record that makes no sense, in a node that is sound, is for fsck to report.
  if (!error.is_damage()) throw;
}

// The inodes whose own records are lost are named later. That leaves the one whose records run
// into the lost node, and the root, which has no name.
void Walker::note_lost_node() try {
  if (progress_.phase == Phase::kNames) return;
  ++progress_.status.pages_lost;
  if (progress_.phase != Phase::kFiles) return;
  progress_.nodes_lost = true;
  const Key& first = progress_.next;
  if (first <= posix::inode_key(kRootInode)) {
    if (is_lost(posix::inode_key(kRootInode))) damage_.note_records(kRootInode);
  } else if (const posix::ParsedKey key(first); key.kind != posix::Kind::kInode) {
    damage_.note_records(key.inode);
  }
} catch (const Error& error) {
  if (!error.is_damage()) throw;  // as above
}

// Most pages match their leaf at once. Only the others are looked at again under their file's lock.
void Walker::verify_pages() {
  for (const size_t i : verifier_.find_suspects(refs_)) {
    if (!verify_page(places_[i])) ++progress_.status.pages_lost;
  }
}

bool Walker::verify_page(const FilePage& place) {
  // The list of damaged files must hear only of losses, so other errors go around it.
  std::optional<Error> failure;
  bool tested = false;
  const auto mend = [&](const DataRef& ref) {
    tested = true;
    try {
      verifier_.mend_page(ref);
    } catch (const Error& error) {
      if (is_loss(error)) throw;
      failure = error;
    }
  };
  bool sound = damage_.test_page(place.inode, place.number, mend);
  // The page is gone, or its file's records could not be read, which must not pass for that.
  if (!tested && !is_lost(posix::inode_key(place.inode)) &&
      !is_lost(posix::extent_key(place.inode, place.number / posix::Extent::kPages))) {
    sound = damage_.test_page(place.inode, place.number, mend);
  }
  if (failure) throw Error(*failure);
  return sound;
}

void Walker::verify_archive() {
  archive::Verification& archive = progress_.archive;
  const uint64_t done_before = archive.done_bytes;
  bool more = false;
  try {
    more = volume_.verify_archive(archive);
  } catch (const Error& error) {
    if (error.is_shortage() || !(waited_ || error.is_damage())) throw;
    archive.damage.emplace_back(error.what());
  }
  bytes_ += archive.done_bytes - done_before;
  progress_.status.archive_damage = archive.damage.size();
  if (!archive.damage.empty()) progress_.status.problem = archive.damage.front();
  if (!more) end_phase();
}

}  // namespace fosterfs::scrub
