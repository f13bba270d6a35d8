#include "fs/posix/files.h"

#include "fs/posix/content_editor.h"
#include "fs/posix/xattrs.h"
#include "src/base/aligned_buffer.h"
#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

void require_within_limit(InodeId id, uint64_t offset, uint64_t size) {
  if (offset > kMaxFileSize || size > kMaxFileSize - offset) {
    fail(EFBIG, "inode {} cannot grow beyond {} bytes", id, kMaxFileSize);
  }
}

Timestamp resolve(Timestamp time, Timestamp now) {
  if (time == AttributeChange::kNow) return now;
  if (time.nanoseconds >= kNanosecondsPerSecond) fail(EINVAL, "a time has too many nanoseconds");
  return time;
}

void note_new_content(Edit& edit, Inode& inode, SetIdBits set_id) {
  inode.mtime = edit.now();
  drop_capabilities(edit, inode);
  if (set_id == SetIdBits::kClear) clear_set_id_bits(inode);
}

// The first page from `first` on that has content, or kPageLimit.
uint64_t next_data(const ExtentMap& map, uint64_t first) {
  uint64_t found = kPageLimit;
  map.for_each(first, kPageLimit, [&](const ExtentMap::Mapping& mapping) {
    if (mapping.ref.lsn && !map.hidden(mapping)) found = mapping.page;
    return found == kPageLimit;
  });
  return found;
}

// The first page from `first` on that has none.
uint64_t next_hole(const ExtentMap& map, uint64_t first) {
  uint64_t page = first;
  map.for_each(first, kPageLimit, [&](const ExtentMap::Mapping& mapping) {
    if (mapping.page != page || !mapping.ref.lsn || map.hidden(mapping)) return false;
    ++page;
    return true;
  });
  return page;
}

}  // namespace

void Files::make_room_for_truncation(InodeId id) {
  if (table_.load(id).truncations == Inode::kMaxTruncations) reclaimer_.finish_truncations(id);
}

Urgency Files::urgency_of(InodeId id, const AttributeChange& change) {
  const bool shrinks = change.size && *change.size <= table_.load(id).size;
  return shrinks ? Urgency::kFreesSpace : Urgency::kOrdinary;
}

Attributes Files::setattr(InodeId id, const AttributeChange& change) {
  const InodeLock lock(table_.locks(), id, Access::kWrite);
  if (change.size) make_room_for_truncation(id);
  Edit edit(table_, urgency_of(id, change));
  Inode& inode = edit.inode(id);
  if (change.size) {
    require_regular(inode);
    require_within_limit(id, 0, *change.size);
    ContentEditor(edit, inode).truncate(*change.size);
    inode.mtime = edit.now();
  }
  if (change.size || change.uid || change.gid) drop_capabilities(edit, inode);
  if (change.set_id == SetIdBits::kClear) clear_set_id_bits(inode);
  if (change.mode) {
    inode.mode = inode.type() | (*change.mode & kPermissionBits);
    mirror_mode_in_acl(edit, inode);
  }
  if (change.uid) inode.owner.uid = *change.uid;
  if (change.gid) inode.owner.gid = *change.gid;
  if (change.atime) inode.atime = resolve(*change.atime, edit.now());
  if (change.mtime) inode.mtime = resolve(*change.mtime, edit.now());
  edit.commit();
  if (inode.truncations > 0) reclaimer_.wake();
  return inode.attributes();
}

std::string Files::readlink(InodeId id) {
  Inode inode;
  Bytes target;
  {
    const InodeLock lock(table_.locks(), id, Access::kRead);
    inode = table_.load(id);
    if (inode.type() != S_IFLNK) fail(EINVAL, "inode {} is not a symbolic link", id);
    target = load_inline(store_, inode);
  }
  table_.note_read(inode);
  return std::string(as_text(target));
}

ByteView Files::read(InodeId id, uint64_t offset, size_t size, MutableBytes buffer) {
  Inode inode;
  ByteView bytes;
  try {
    const InodeLock lock(table_.locks(), id, Access::kRead);
    inode = table_.load(id);
    require_regular(inode);
    bytes = read_content(inode, offset, size, buffer);
  } catch (const Error& error) {
    if (error.code() == EIO && error.is_damage()) note_lost_pages(id, offset, size);
    throw;
  }
  if (size > 0) table_.note_read(inode);
  return bytes;
}

ByteView Files::read_content(const Inode& inode, uint64_t offset, size_t size,
                             MutableBytes buffer) {
  if (offset >= inode.size || size == 0) return {};
  size = std::min<uint64_t>(size, inode.size - offset);
  const uint64_t first = offset / kPageSize;
  const size_t count = divide_up(offset + size, kPageSize) - first;
  FOSTERFS_CHECK(count <= buffer.size() / kPageSize);
  const MutableBytes pages = buffer.first(count * kPageSize);

  if (inode.pages == 0) {
    zero_bytes(pages);
    if (first == 0) copy_bytes(load_inline(store_, inode), pages);
  } else {
    ExtentMap map(store_, inode);
    std::vector<DataRef> refs(count);
    for (size_t i = 0; i < count; ++i) refs[i] = map.visible(first + i);
    store_.read_pages(refs, pages);
  }
  return pages.subspan(offset % kPageSize, size);
}

uint64_t Files::write(InodeId id, uint64_t offset, ByteView bytes, SetIdBits set_id,
                      bool append) try {
  if (bytes.size() > kMaxWriteSize) fail(EINVAL, "a write exceeds {} bytes", kMaxWriteSize);
  const InodeLock lock(table_.locks(), id, Access::kWrite);
  Edit edit(table_);
  Inode& inode = edit.inode(id);
  require_regular(inode);
  if (bytes.empty()) return offset;
  if (append && offset != inode.size && table_.lookups().resized(id)) offset = inode.size;
  require_within_limit(id, offset, bytes.size());
  ContentEditor(edit, inode).write(offset, bytes);
  note_new_content(edit, inode, set_id);
  edit.commit();
  return offset;
} catch (const Error& error) {
  if (error.code() == EIO && error.is_damage()) note_lost_pages(id, offset, bytes.size());
  throw;
}

void Files::fallocate(InodeId id, uint64_t offset, uint64_t size, const FallocateOptions& options) {
  if (size == 0) fail(EINVAL, "the range to allocate is empty");
  require_within_limit(id, offset, size);
  const InodeLock lock(table_.locks(), id, Access::kWrite);
  const Inode before = table_.load(id);
  require_regular(before);
  const FallocateMode mode = options.mode;
  const uint64_t first = offset / kPageSize;
  const uint64_t end = divide_up(offset + size, kPageSize);
  if (mode != FallocateMode::kPunch) require_space(before, first, end);
  if (mode == FallocateMode::kReserve) reserve(id, first, end);

  make_room_for_truncation(id);
  Edit edit(table_, posix::urgency_of(mode));
  Inode& inode = edit.inode(id);
  if (mode != FallocateMode::kReserve) ContentEditor(edit, inode).punch(offset, offset + size);
  if (mode != FallocateMode::kPunch && !options.keep_size) {
    inode.size = std::max(inode.size, offset + size);
  }
  note_new_content(edit, inode, options.set_id);
  edit.commit();
  if (inode.truncations > 0) reclaimer_.wake();
  if (mode == FallocateMode::kZero) reserve(id, first, end);
}

// So that a request that cannot fit does not fill the volume before it fails.
void Files::require_space(const Inode& inode, uint64_t first, uint64_t end) {
  const uint64_t available = store_.usage().available_pages;
  if (end - first <= available) return;
  const uint64_t holes = end - first - ExtentMap(store_, inode).count_visible(first, end);
  if (holes > available) fail(ENOSPC, "{} pages are wanted, and {} are free", holes, available);
}

void Files::reserve(InodeId id, uint64_t first, uint64_t end) {
  reclaimer_.finish_truncations(id);
  while (first < end) {
    store_.admit(Urgency::kOrdinary);
    Edit edit(table_);
    first = ContentEditor(edit, edit.inode(id)).reserve(first, end);
    if (!edit.batch().keys().empty()) edit.commit();
  }
}

uint64_t Files::seek(InodeId id, uint64_t offset, SeekTarget target) {
  const InodeLock lock(table_.locks(), id, Access::kRead);
  const Inode inode = table_.load(id);
  require_regular(inode);
  if (offset >= inode.size) fail(ENXIO, "offset {} is past the end of inode {}", offset, id);

  const ExtentMap map(store_, inode);
  const uint64_t page = offset / kPageSize;
  const bool in_inline = page == 0 && inode.inline_size > 0;
  if (target == SeekTarget::kHole) {
    return std::clamp((in_inline ? 1 : next_hole(map, page)) * kPageSize, offset, inode.size);
  }
  const uint64_t found = std::max((in_inline ? 0 : next_data(map, page)) * kPageSize, offset);
  if (found >= inode.size) fail(ENXIO, "inode {} has no data after offset {}", id, offset);
  return found;
}

// The error of a request does not tell which of its pages are lost.
void Files::note_lost_pages(InodeId id, uint64_t offset, uint64_t size) {
  const AlignedBuffer buffer(kPageSize);
  for (uint64_t page = offset / kPageSize; page < divide_up(offset + size, kPageSize); ++page) {
    damage_.test_page(id, page,
                      [&](const DataRef& ref) { store_.read_pages({&ref, 1}, buffer.bytes()); });
  }
}

}  // namespace fosterfs::posix
