#include "fs/txn/overlay.h"

namespace fosterfs::txn {
namespace {

using posix::Inode;

constexpr size_t kRecordsPerChunk = 32;

// Where both sides have set a time, the result is later than the other side's, so that programs
// that watch it see the commit.
Timestamp merge_time(Timestamp mine, Timestamp was, Timestamp theirs) {
  if (mine == was) return theirs;
  if (theirs == was || mine > theirs) return mine;
  if (theirs.nanoseconds + 1 < posix::kNanosecondsPerSecond) {
    return {theirs.seconds, theirs.nanoseconds + 1};
  }
  return {theirs.seconds + (theirs.seconds < INT64_MAX ? 1 : 0), 0};
}

}  // namespace

std::optional<Staged> Overlay::find(KeyView key) {
  const std::optional<Bytes> value = below().get(staged_key(id_, key));
  if (!value) return std::nullopt;
  Staged staged = Staged::decode(*value);
  if (staged.installed != applies_installed_) return std::nullopt;
  return staged;
}

std::optional<Bytes> Overlay::get(KeyView key) {
  const std::optional<Staged> staged = find(key);
  return staged ? apply(key, *staged, below().get(key)) : below().get(key);
}

std::optional<Bytes> Overlay::apply(KeyView key, const Staged& staged,
                                    std::optional<Bytes> current) {
  switch (staged.form) {
    case Staged::Form::kPut:
      return staged.payload;
    case Staged::Form::kPatch: {
      posix::Extent extent = extent_from(current);
      staged.patch().exchange(extent);
      return value_of(extent);
    }
    case Staged::Form::kMerge:
      if (current) return merge_inode(posix::ParsedKey(key).inode, staged, *current);
      break;
    case Staged::Form::kErase:
      break;
  }
  return std::nullopt;
}

// These fields can change under a transaction without a conflict: by reads, by the freeing of
// truncations, and by other names in a directory.
Bytes Overlay::merge_inode(InodeId id, const Staged& staged, ByteView current) {
  auto [mine, was] = staged.inodes(id);
  const Inode theirs = Inode::decode(id, current);
  mine.change_count += theirs.change_count - was.change_count;
  if (mine.atime == was.atime) mine.atime = theirs.atime;
  mine.mtime = merge_time(mine.mtime, was.mtime, theirs.mtime);
  mine.ctime = merge_time(mine.ctime, was.ctime, theirs.ctime);
  if (mine.is_directory() && mine.links > 0) {
    mine.size += theirs.size - was.size;
    mine.links += theirs.links - was.links;
  }
  // A view that meets this can never commit. Until it ends, it gets no more rights than others.
  if (theirs.mode != was.mode) mine.mode = theirs.mode;
  if (theirs.owner != was.owner) mine.owner = theirs.owner;
  if (theirs.xattrs != was.xattrs) mine.xattrs = theirs.xattrs;
  mine.next_cookie = std::max(mine.next_cookie, theirs.next_cookie);
  if (mine.truncations > 0 || was.truncations > 0) {
    uint8_t truncations = 0;
    posix::scan_prefix(
        *this, make_key(posix::kNoInode, posix::Kind::kTruncation, {id.value()}),
        [&](KeyView /*key*/, ByteView /*value*/) { return ++truncations < UINT8_MAX; });
    mine.truncations = truncations;
  }
  return mine.encode();
}

void Overlay::scan(KeyView from, KeyView to, Visitor visit) {
  for (Key next(from); next < to;) {
    Chunk chunk;
    const auto collect = [&](KeyView key, const Staged& staged) {
      if (staged.installed == applies_installed_) chunk.emplace_back(key, staged);
      return chunk.size() < kRecordsPerChunk;
    };
    for_each_staged(below(), id_, collect, next, to);
    Key end = chunk.size() < kRecordsPerChunk ? Key(to) : chunk.back().first + '\0';
    if (!scan_with(chunk, next, end, visit)) return;
    next = std::move(end);
  }
}

bool Overlay::scan_with(const Chunk& chunk, KeyView from, KeyView to, Visitor visit) {
  auto next = chunk.begin();
  bool more = true;
  const auto visit_next = [&](std::optional<Bytes> current) {
    const auto& [key, staged] = *next++;
    if (const auto value = apply(key, staged, std::move(current))) more = visit(key, *value);
  };
  below().scan(from, to, [&](KeyView key, ByteView value) {
    while (more && next != chunk.end() && next->first < key) visit_next(std::nullopt);
    if (!more) return false;
    if (next != chunk.end() && next->first == key) {
      visit_next(to_bytes(value));
    } else {
      more = visit(key, value);
    }
    return more;
  });
  while (more && next != chunk.end()) visit_next(std::nullopt);
  return more;
}

}  // namespace fosterfs::txn
