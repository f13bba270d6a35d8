#include "fs/posix/file_system.h"

#include "fs/engine/store/lost_keys.h"
#include "fs/posix/files.h"
#include "fs/posix/listings.h"
#include "fs/posix/names.h"
#include "fs/posix/xattrs.h"

namespace fosterfs {
namespace {

using posix::kPermissionBits;

constexpr size_t kBatchesAtClose = 256;
// An empty file with a short name takes about this share of a leaf.
constexpr uint64_t kInodesPerPage = 8;
// A half-full leaf of extents names this many.
constexpr uint64_t kPagesPerLeaf = 2 * posix::Extent::kPages;

// Until a salvage has moved them aside, files that lost some extents have holes in their place.
Store& checked_for_salvage(Store& store, EventSink& events) {
  try {
    if (!store.get(posix::salvage_key())) return store;
  } catch (const LostKeys&) {
    return store;
  }
  const char* const advice = "a salvage was interrupted; run fsck.fosterfs -y --salvage again";
  if (!store.read_only()) fail(EUCLEAN, "{}", advice);
  events.report(Severity::kWarning, fmt::format("lost parts of files read as zeros: {}", advice));
  return store;
}

}  // namespace

struct FileSystem::Parts {
  Parts(Store& its_store, const FileSystemOptions& options, const Runtime& runtime,
        posix::Branch* branch = nullptr)
      : store(its_store), table(store, runtime.clock, options, branch), reclaimer(table, runtime) {}

  bool free_some() { return reclaimer.free_some() || (free_more && free_more()); }

  // Admits and runs a request that changes something. Short of space, it does pending frees and
  // tries again, and once more when none are left, as the job may have done the last of them
  // meanwhile.
  template <typename Request>
  auto modify(Urgency urgency, Request request) {
    if (store.read_only()) fail(EROFS, "the volume is read-only");
    for (bool worth_retrying = true;; worth_retrying = free_some()) {
      posix::admit(store, urgency);
      try {
        return request();
      } catch (const Error& error) {
        if (!posix::lacks_space(error) || !worth_retrying) throw;
      }
      posix::begin_slow_work(posix::SlowWork::kCleanup);
    }
  }

  // Runs a request on one inode, and lists that as damaged if some of its records are lost.
  template <typename Request>
  auto watch(InodeId inode, Request request) {
    try {
      return request();
    } catch (const LostKeys& error) {
      if (error.lasting() &&
          error.keys().overlaps(posix::inode_key(inode), posix::inode_key(inode + 1))) {
        damage.note_records(inode);
      }
      throw;
    }
  }

  Attributes create(const posix::Place& place, const posix::NewInode& wanted) {
    return modify(Urgency::kOrdinary, [&] { return names.create(place, wanted); });
  }

  uint64_t write(InodeId inode, uint64_t offset, ByteView bytes, SetIdBits set_id, bool append) {
    return watch(inode, [&] {
      return modify(Urgency::kOrdinary,
                    [&] { return files.write(inode, offset, bytes, set_id, append); });
    });
  }

  Store& store;
  posix::InodeTable table;
  posix::Reclaimer reclaimer;
  posix::DamageList damage{table};
  posix::Names names{table, reclaimer, damage};
  posix::Files files{table, reclaimer, damage};
  posix::Listings listings{table};
  posix::Xattrs xattrs{table};
  std::function<bool()> free_more;
};

void FileSystem::format(Store& store, Owner owner, Clock& clock) {
  if (store.get(posix::lease_key())) fail(EEXIST, "the volume already holds a file system");
  const Timestamp now = posix::to_timestamp(clock.now());
  const posix::Inode root{.id = kRootInode,
                          .change_count = 1,
                          .ctime = now,
                          .mtime = now,
                          .next_cookie = posix::kFirstCookie,
                          .links = 2,
                          .atime = now,
                          .mode = S_IFDIR | 0755,
                          .owner = owner};
  Batch batch;
  batch.put(posix::lease_key(), posix::encode_lease(kRootInode + 1));
  batch.put(posix::inode_key(kRootInode), root.encode());
  batch.count_inodes(1);
  store.commit(std::move(batch));
  store.make_durable();
}

FileSystem::FileSystem(Store& store, const FileSystemOptions& options, const Runtime& runtime)
    : parts_(
          std::make_unique<Parts>(checked_for_salvage(store, runtime.events), options, runtime)) {}

FileSystem::FileSystem(Store& store, posix::Branch& branch, const Runtime& runtime)
    : parts_(std::make_unique<Parts>(store, FileSystemOptions{.atime = AtimePolicy::kNever},
                                     runtime, &branch)) {}

FileSystem::~FileSystem() = default;

void FileSystem::close() {
  parts_->reclaimer.stop();
  parts_->table.lookups().clear();
  for (size_t i = 0; i < kBatchesAtClose; ++i) {
    if (!parts_->reclaimer.free_some()) break;
  }
  parts_->damage.save();
}

std::optional<Attributes> FileSystem::lookup(InodeId directory, std::string_view name) {
  return parts_->watch(directory, [&] { return parts_->names.lookup({directory, name}); });
}

void FileSystem::forget(InodeId inode, uint64_t lookups) {
  if (parts_->table.lookups().drop(inode, lookups)) parts_->reclaimer.release(inode);
}

Attributes FileSystem::getattr(InodeId inode) {
  return parts_->watch(inode, [&] { return parts_->table.load(inode).attributes(); });
}

void FileSystem::load_root() {
  const posix::InodeLock lock(parts_->table.locks(), kRootInode, posix::Access::kRead);
  parts_->table.root().update(parts_->table.load(kRootInode));
}

RootSummary FileSystem::root() const { return parts_->table.root().get(); }

Attributes FileSystem::setattr(InodeId inode, const AttributeChange& change) {
  return parts_->modify(parts_->files.urgency_of(inode, change),
                        [&] { return parts_->files.setattr(inode, change); });
}

Attributes FileSystem::mknod(InodeId directory, std::string_view name, uint32_t mode, Owner owner,
                             uint64_t device, uint32_t umask) {
  const uint32_t type = (mode & S_IFMT) == 0 ? S_IFREG : mode & S_IFMT;
  const bool is_device = type == S_IFCHR || type == S_IFBLK;
  if (!is_device && type != S_IFREG && type != S_IFIFO && type != S_IFSOCK) {
    fail(EINVAL, "mknod cannot make a file of mode {:o}", mode);
  }
  return parts_->create({directory, name},
                        {type | (mode & kPermissionBits), owner, is_device ? device : 0, umask});
}

Attributes FileSystem::mkdir(InodeId directory, std::string_view name, uint32_t mode, Owner owner,
                             uint32_t umask) {
  return parts_->create(
      {directory, name},
      {.mode = S_IFDIR | (mode & kPermissionBits), .owner = owner, .umask = umask});
}

Attributes FileSystem::symlink(InodeId directory, std::string_view name, std::string_view target,
                               Owner owner) {
  if (target.empty()) fail(ENOENT, "the target of a symbolic link is empty");
  if (target.size() > kMaxSymlinkSize) {
    fail(ENAMETOOLONG, "the target of a symbolic link exceeds {} bytes", kMaxSymlinkSize);
  }
  return parts_->create({directory, name},
                        {.mode = S_IFLNK | 0777, .owner = owner, .target = target});
}

Attributes FileSystem::tmpfile(InodeId directory, uint32_t mode, Owner owner, uint32_t umask) {
  const posix::NewInode wanted{
      .mode = S_IFREG | (mode & kPermissionBits), .owner = owner, .umask = umask};
  return parts_->modify(Urgency::kOrdinary,
                        [&] { return parts_->names.create_unnamed(directory, wanted); });
}

Attributes FileSystem::link(InodeId inode, InodeId directory, std::string_view name) {
  return parts_->modify(Urgency::kOrdinary,
                        [&] { return parts_->names.link(inode, {directory, name}); });
}

void FileSystem::unlink(InodeId directory, std::string_view name) {
  parts_->modify(Urgency::kFreesSpace, [&] { parts_->names.unlink({directory, name}); });
}

void FileSystem::rmdir(InodeId directory, std::string_view name) {
  parts_->modify(Urgency::kFreesSpace, [&] { parts_->names.rmdir({directory, name}); });
}

void FileSystem::rename(InodeId from_directory, std::string_view from_name, InodeId to_directory,
                        std::string_view to_name, const RenameOptions& options) {
  const Urgency urgency = parts_->names.urgency_of_rename({to_directory, to_name}, options);
  parts_->modify(urgency, [&] {
    parts_->names.rename({from_directory, from_name}, {to_directory, to_name}, options);
  });
}

std::string FileSystem::readlink(InodeId inode) {
  return parts_->watch(inode, [&] { return parts_->files.readlink(inode); });
}

ByteView FileSystem::read(InodeId inode, uint64_t offset, size_t size, MutableBytes buffer) {
  return parts_->watch(inode, [&] { return parts_->files.read(inode, offset, size, buffer); });
}

void FileSystem::write(InodeId inode, uint64_t offset, ByteView bytes, SetIdBits set_id) {
  parts_->write(inode, offset, bytes, set_id, false);
}

uint64_t FileSystem::append(InodeId inode, uint64_t offset, ByteView bytes, SetIdBits set_id) {
  return parts_->write(inode, offset, bytes, set_id, true);
}

void FileSystem::fallocate(InodeId inode, uint64_t offset, uint64_t size,
                           const FallocateOptions& options) {
  posix::FallocateProgress own;
  posix::RequestContext* const context = posix::ContextScope::current();
  posix::FallocateProgress& progress = context != nullptr ? context->progress : own;
  try {
    parts_->modify(posix::urgency_of(options.mode),
                   [&] { parts_->files.fallocate(inode, offset, size, options, progress); });
  } catch (const posix::Postponed&) {
    throw;
  } catch (...) {
    parts_->files.give_back(inode, progress);
    throw;
  }
}

uint64_t FileSystem::seek(InodeId inode, uint64_t offset, SeekTarget target) {
  return parts_->files.seek(inode, offset, target);
}

std::optional<Bytes> FileSystem::getxattr(InodeId inode, std::string_view name) {
  return parts_->xattrs.get(inode, name);
}

void FileSystem::setxattr(InodeId inode, std::string_view name, ByteView value, XattrMode mode,
                          SetIdBits set_id) {
  parts_->modify(Urgency::kOrdinary, [&] { parts_->xattrs.set(inode, name, value, mode, set_id); });
}

void FileSystem::removexattr(InodeId inode, std::string_view name) {
  parts_->modify(Urgency::kFreesSpace, [&] { parts_->xattrs.remove(inode, name); });
}

std::vector<std::string> FileSystem::listxattr(InodeId inode) { return parts_->xattrs.list(inode); }

void FileSystem::readdir(InodeId directory, uint64_t cookie, EntryVisitor visit) {
  parts_->watch(directory, [&] { parts_->listings.list(directory, cookie, visit); });
}

void FileSystem::readdir_plus(InodeId directory, uint64_t cookie, EntryPlusVisitor visit) {
  parts_->watch(directory, [&] { parts_->listings.list_plus(directory, cookie, visit); });
}

void FileSystem::fsync() { parts_->store.make_durable(); }

FileSystemUsage FileSystem::statfs() {
  const SpaceUsage usage = parts_->store.usage();
  const uint64_t for_content =
      usage.available_pages - divide_up(usage.available_pages, kPagesPerLeaf);
  return {usage.total_pages, usage.free_pages, for_content, usage.inodes,
          usage.available_pages * kInodesPerPage};
}

std::vector<std::string> FileSystem::damaged_files() { return parts_->damage.paths(); }

posix::DamageList& FileSystem::damage() { return parts_->damage; }

posix::InodeTable& FileSystem::table() { return parts_->table; }

void FileSystem::wake_reclaimer() { parts_->reclaimer.wake(); }

bool FileSystem::free_some() { return parts_->free_some(); }

void FileSystem::on_shortage(std::function<bool()> free_some) {
  parts_->free_more = std::move(free_some);
}

}  // namespace fosterfs
