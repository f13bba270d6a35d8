#include "fs/posix/files.h"

#include "fs/posix/content_editor.h"
#include "fs/posix/xattrs.h"
#include "src/base/aligned_buffer.h"
#include "src/base/error.h"

namespace fosterfs::posix {
namespace {

constexpr uint8_t kRoomForOneMore = Inode::kMaxTruncations - 1;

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

Urgency Files::urgency_of(InodeId id, const AttributeChange& change) {
  const bool shrinks = change.size && *change.size <= table_.load(id).size;
  return shrinks ? Urgency::kFreesSpace : Urgency::kOrdinary;
}

Attributes Files::setattr(InodeId id, const AttributeChange& change) {
  std::optional<InodeLock> lock;
  if (change.size) {
    reclaimer_.lock_with_truncations(id, kRoomForOneMore, lock);
  } else {
    lock.emplace(table_.locks(), id, Access::kWrite);
  }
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
    if (error.is_damage()) note_lost_pages(id, offset, size);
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
  if (error.is_damage()) note_lost_pages(id, offset, bytes.size());
  throw;
}

void Files::fallocate(InodeId id, uint64_t offset, uint64_t size, const FallocateOptions& options,
                      FallocateProgress& progress) {
  if (size == 0) fail(EINVAL, "the range to allocate is empty");
  require_within_limit(id, offset, size);
  const FallocateMode mode = options.mode;
  const uint64_t first = offset / kPageSize;
  const uint64_t end = divide_up(offset + size, kPageSize);
  if (!progress.begun) {
    require_regular(table_.load(id));
    if (mode != FallocateMode::kPunch) require_space(id, first, end);
    progress = {.begun = true, .next = first, .own_from = first};
  }

  std::optional<InodeLock> lock;
  if (mode == FallocateMode::kReserve) reserve(id, first, end, progress, lock);
  if (!progress.applied) {
    if (!lock) reclaimer_.lock_with_truncations(id, kRoomForOneMore, lock);
    Edit edit(table_, posix::urgency_of(mode));
    Inode& inode = edit.inode(id);
    if (mode != FallocateMode::kReserve) ContentEditor(edit, inode).punch(offset, offset + size);
    if (mode != FallocateMode::kPunch && !options.keep_size) {
      inode.size = std::max(inode.size, offset + size);
    }
    note_new_content(edit, inode, options.set_id);
    edit.commit();
    progress.applied = true;
    if (inode.truncations > 0) reclaimer_.wake();
  }
  lock.reset();
  if (mode == FallocateMode::kZero) reserve(id, first, end, progress, lock);
}

// So that a request that cannot fit does not fill the volume before it fails.
void Files::require_space(InodeId id, uint64_t first, uint64_t end) {
  const SpaceUsage usage = store_.usage();
  const uint64_t available = std::min(usage.available_pages, usage.reservable_pages);
  if (end - first <= available) return;
  const InodeLock lock(table_.locks(), id, Access::kRead);
  const uint64_t holes = end - first - ExtentMap(store_, table_.load(id)).count_visible(first, end);
  if (holes > available) fail(ENOSPC, "{} pages are wanted, and {} are free", holes, available);
}

// Holds the inode's lock for one batch at a time, and returns with it held.
void Files::reserve(InodeId id, uint64_t first, uint64_t end, FallocateProgress& progress,
                    std::optional<InodeLock>& lock) {
  for (uint64_t batches = 1;; ++batches) {
    reclaimer_.lock_with_truncations(id, 0, lock);
    Edit edit(table_);
    Inode& inode = edit.inode(id);
    // A commit has taken pages from the file meanwhile, which may be ones that were reserved.
    if (inode.pages < progress.file_pages) progress.next = progress.own_from = first;
    const ContentEditor::Reserved reserved = ContentEditor(edit, inode).reserve(progress.next, end);
    if (!edit.batch().keys().empty()) edit.commit();
    if (reserved.last_found) progress.own_from = *reserved.last_found + 1;
    progress.next = reserved.end;
    progress.file_pages = inode.pages;
    if (progress.next == end) return;
    lock.reset();
    between_batches(store_, Urgency::kOrdinary, batches);
  }
}

// Only past the end of the file is it certain that no page has been written since.
void Files::give_back(InodeId id, const FallocateProgress& progress) try {
  if (!progress.has_reserved()) return;
  const InodeLock lock(table_.locks(), id, Access::kWrite);
  const ContextScope uninterrupted(nullptr);
  Edit edit(table_, Urgency::kFreesSpace);
  Inode& inode = edit.inode(id);
  const uint64_t first = std::max(progress.own_from, divide_up(inode.size, kPageSize));
  if (first >= progress.next || inode.truncations > kRoomForOneMore) return;
  ContentEditor(edit, inode).punch(first * kPageSize, progress.next * kPageSize);
  edit.commit();
  if (inode.truncations > 0) reclaimer_.wake();
} catch (const Error&) {
  return;  // The pages stay reserved for the file, as they do after a crash.
}

uint64_t Files::seek(InodeId id, uint64_t offset, SeekTarget target) {
  const InodeLock lock(table_.locks(), id, Access::kRead);
  const Inode inode = table_.load(id);
  require_regular(inode);
  if (offset >= inode.size)
    fail(ErrorKind::kBadRequest, ENXIO, "offset {} is past the end of inode {}", offset, id);

  const ExtentMap map(store_, inode);
  const uint64_t page = offset / kPageSize;
  const bool in_inline = page == 0 && inode.inline_size > 0;
  if (target == SeekTarget::kHole) {
    return std::clamp((in_inline ? 1 : next_hole(map, page)) * kPageSize, offset, inode.size);
  }
  const uint64_t found = std::max((in_inline ? 0 : next_data(map, page)) * kPageSize, offset);
  if (found >= inode.size)
    fail(ErrorKind::kBadRequest, ENXIO, "inode {} has no data after offset {}", id, offset);
  return found;
}

// The error of a request does not tell which of its pages are lost.
void Files::note_lost_pages(InodeId id, uint64_t offset, uint64_t size) {
  const AlignedBuffer buffer(kPageSize);
  for (uint64_t page = offset / kPageSize; page < divide_up(offset + size, kPageSize); ++page) {
    damage_.test_page(id, page, [&](const DataRef& ref) {
      try {
        store_.read_pages({&ref, 1}, buffer.bytes());
      } catch (const Error& error) {
        if (error.is_damage()) throw;
      }
    });
  }
}

}  // namespace fosterfs::posix
