#include "fs/scrub/walker.h"

#include "fs/engine/store/lost_keys.h"
#include "src/member/superblock.h"

namespace fosterfs::scrub {
namespace {

constexpr uint64_t kStepBytes = kMiB;
constexpr unsigned kMaxFailures = 20;

}  // namespace

uint64_t Walker::step() {
  const Progress before = progress_;
  const Phase phase = progress_.phase;
  const uint64_t repaired_before = volume_.pages_repaired();
  switch (phase) {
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
  if (postponed_) {
    progress_ = before;
    ++progress_.failures;
    bytes_ = 0;
  } else if (progress_.failures < kMaxFailures || progress_.phase != phase) {
    progress_.failures = 0;
  }
  ScrubStatus& status = progress_.status;
  status.pages_repaired += volume_.pages_repaired() - repaired_before;
  if (phase != Phase::kNames) status.done_bytes += bytes_;
  status.total_bytes = std::max(status.total_bytes, status.done_bytes);
  return bytes_;
}

bool Walker::postpone() {
  postponed_ = progress_.failures < kMaxFailures;
  return postponed_;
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
    if (leaf.may_return && postpone()) return;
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
    try {
      store_.get(posix::inode_key(entry.inode));
    } catch (const LostKeys&) {
      damage_.note_inode(parsed.inode, entry);
    }
  }
} catch (const Error&) {
  return;  // A record that makes no sense, in a node that is sound, is for fsck to report.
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
    try {
      store_.get(posix::inode_key(kRootInode));
    } catch (const LostKeys&) {
      damage_.note_records(kRootInode);
    }
  } else if (const posix::ParsedKey key(first); key.kind != posix::Kind::kInode) {
    damage_.note_records(key.inode);
  }
} catch (const Error&) {
  return;  // as above
}

// Most pages match their leaf at once. Only the others are looked at again under their file's lock.
void Walker::verify_pages() {
  const auto mend = [this](const DataRef& ref) {
    try {
      verifier_.mend_page(ref);
    } catch (const Error& error) {
      if (error.kind() != ErrorKind::kPassing || !postpone()) throw;
    }
  };
  for (const size_t i : verifier_.find_suspects(refs_)) {
    if (!damage_.test_page(places_[i].inode, places_[i].number, mend))
      ++progress_.status.pages_lost;
    if (postponed_) return;
  }
}

void Walker::verify_archive() {
  archive::Verification& archive = progress_.archive;
  const uint64_t done_before = archive.done_bytes;
  bool more = false;
  try {
    more = volume_.verify_archive(archive);
  } catch (const Error& error) {
    if (postpone()) return;
    archive.damage.emplace_back(error.what());
  }
  bytes_ += archive.done_bytes - done_before;
  progress_.status.archive_damage = archive.damage.size();
  if (!archive.damage.empty()) progress_.status.problem = archive.damage.front();
  if (!more) end_phase();
}

}  // namespace fosterfs::scrub
