#include "fs/fuse/adapter.h"

#include <fcntl.h>
#include <unistd.h>

#include <cstdio>
#include <cstring>

#include "fs/control/frame.h"
#include "fs/fuse/caller.h"
#include "fs/fuse/dispatcher.h"
#include "fs/fuse/kill_priv.h"
#include "fs/fuse/translate.h"
#include "src/base/aligned_buffer.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

// Read-ahead and mmap write-back may have this many requests waiting. Those that are parked count,
// and with too few, they would hold up the reads of all other files. With more, one msync could
// park hundreds of MiB.
constexpr unsigned kMaxBackgroundRequests = 48;

void negotiate(void* /*userdata*/, fuse_conn_info* connection) {
  // Neither the writeback cache, which reorders writes, nor ATOMIC_O_TRUNC, which needs OPEN.
  constexpr unsigned kWanted = FUSE_CAP_ASYNC_READ | FUSE_CAP_ASYNC_DIO | FUSE_CAP_PARALLEL_DIROPS |
                               FUSE_CAP_IOCTL_DIR | FUSE_CAP_READDIRPLUS |
                               FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_CACHE_SYMLINKS |
                               FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_EXPORT_SUPPORT;
  connection->want = connection->capable & kWanted;
  connection->max_write = kMaxWriteSize;
  connection->max_background = kMaxBackgroundRequests;
}

void decline_open(fuse_req_t request, fuse_ino_t /*node*/, fuse_file_info* /*file*/) {
  fuse_reply_err(request, ENOSYS);
}

Owner caller(fuse_req_t request) {
  const fuse_ctx* context = fuse_req_ctx(request);
  return {context->uid, context->gid};
}

uint32_t umask_of(fuse_req_t request) { return fuse_req_ctx(request)->umask; }

Attributes gate_attributes(const View& view) {
  return {.inode = InodeId::max(), .mode = S_IFDIR | S_IXUSR, .links = 3, .owner = view.owner};
}

void reply_attributes(fuse_req_t request, const Attributes& attributes,
                      double cache_seconds = kCacheSeconds) {
  const struct stat status = to_stat(attributes);
  fuse_reply_attr(request, &status, cache_seconds);
}

// This thread's room for the body of a reply. The kernel's limit on writes holds for reads too.
MutableBytes reply_buffer() {
  thread_local const AlignedBuffer buffer(FileSystem::read_buffer_size(kMaxWriteSize));
  return buffer.bytes();
}

// Where only a member can be at fault, a code such as ENOENT or EINVAL would mislead the program.
template <typename Function>
auto failing_with_eio(const Function& function) {
  try {
    return function();
  } catch (const Error& error) {
    if (error.is_shortage() || error.code() == ESTALE || error.code() == ENAMETOOLONG) throw;
    throw Error(error.kind(), EIO, error.what());
  }
}

// The reply to READDIR or READDIRPLUS. Each add() returns whether the entry had room.
class Listing {
 public:
  Listing(fuse_req_t request, size_t size)
      : request_(request),
        bytes_(reinterpret_cast<char*>(reply_buffer().data())),
        capacity_(std::min(size, kMaxWriteSize)) {}

  bool add(const DirectoryEntry& entry) {
    const struct stat status = to_stat({.inode = entry.inode, .mode = entry.type});
    return keep(fuse_add_direntry(request_, bytes_ + size_, capacity_ - size_,
                                  std::string(entry.name).c_str(), &status,
                                  static_cast<off_t>(entry.cookie)));
  }

  bool add(const DirectoryEntry& entry, const Attributes& attributes) {
    fuse_entry_param details = to_entry(attributes);
    details.attr.st_ino = entry.inode.value();
    return keep(fuse_add_direntry_plus(request_, bytes_ + size_, capacity_ - size_,
                                       std::string(entry.name).c_str(), &details,
                                       static_cast<off_t>(entry.cookie)));
  }

  // Runs `list` and replies, returning whether the kernel took the reply. Entries that precede a
  // failure are delivered, and the next request meets the failure again.
  bool fill_and_send(FunctionRef<void()> list) {
    try {
      failing_with_eio(list);
    } catch (...) {
      if (size_ == 0) throw;
    }
    return fuse_reply_buf(request_, bytes_, size_) == 0;
  }

 private:
  bool keep(size_t entry_size) {
    if (entry_size > capacity_ - size_) return false;
    size_ += entry_size;
    return true;
  }

  fuse_req_t request_;
  char* bytes_;
  size_t capacity_;
  size_t size_ = 0;
};

}  // namespace

Adapter& Adapter::of(fuse_req_t request) {
  return *static_cast<Adapter*>(fuse_req_userdata(request));
}

// Makes a C callback of a handler, and an error reply of whatever it throws.
template <typename... Args, void (Adapter::*Handler)(fuse_req_t, const Target&, Args...),
          OnGate kOnGate>
struct Adapter::Dispatch<Handler, kOnGate> {
  static void call(fuse_req_t request, fuse_ino_t node, Args... args) noexcept {
    Adapter& adapter = of(request);
    std::optional<Target> at;
    try {
      at.emplace(adapter.views_, node);
      if (kOnGate == OnGate::kRefuse && at->is_gate()) fail(EOPNOTSUPP, "this is no directory");
      (adapter.*Handler)(request, *at, args...);
    } catch (const Error& error) {
      // Records that do not fit together are no damage if others have changed some of them.
      const int code = to_errno(error);
      const bool doomed = at && at->view() && at->view()->transaction->doomed();
      adapter.reply_failure(request, doomed && code == EIO ? ESTALE : code, error.what());
    } catch (const posix::Postponed& reason) {
      Dispatcher::park_current(reason);
      fuse_reply_none(request);  // It frees libfuse's handle, and sends nothing.
    } catch (const posix::Interrupted&) {
      fuse_reply_err(request, EINTR);
    } catch (const std::bad_alloc&) {
      fuse_reply_err(request, ENOMEM);
    } catch (const std::exception& error) {
      adapter.reply_failure(request, EIO, error.what());
    }
  }
};

Adapter::Adapter(txn::Manager& manager, ControlHandler control, EventSink* events)
    : control_(std::move(control)),
      events_(events),
      views_(manager.files()),
      transactions_(manager, views_, events) {
  manager.files().load_root();
}

void Adapter::attach(fuse_session* session) {
  session_ = session;
  transactions_.start(session);
}

fuse_lowlevel_ops Adapter::operations() {
  fuse_lowlevel_ops table{};
  table.init = negotiate;
  table.open = decline_open;
  table.opendir = decline_open;
  table.lookup = Dispatch<&Adapter::lookup, OnGate::kAnswer>::call;
  table.forget = forget;
  table.forget_multi = forget_multi;
  table.getattr = Dispatch<&Adapter::getattr, OnGate::kAnswer>::call;
  table.setattr = Dispatch<&Adapter::setattr>::call;
  table.readlink = Dispatch<&Adapter::readlink>::call;
  table.mknod = Dispatch<&Adapter::mknod>::call;
  table.create = Dispatch<&Adapter::create>::call;
  table.mkdir = Dispatch<&Adapter::mkdir>::call;
  table.symlink = [](fuse_req_t request, const char* target, fuse_ino_t parent, const char* name) {
    Dispatch<&Adapter::symlink>::call(request, parent, target, name);
  };
  table.link = Dispatch<&Adapter::link>::call;
  table.unlink = Dispatch<&Adapter::unlink>::call;
  table.rmdir = Dispatch<&Adapter::rmdir>::call;
  table.rename = Dispatch<&Adapter::rename>::call;
  table.read = Dispatch<&Adapter::read>::call;
  table.write = Dispatch<&Adapter::write>::call;
  table.fallocate = Dispatch<&Adapter::fallocate>::call;
  table.lseek = Dispatch<&Adapter::lseek>::call;
  table.fsync = Dispatch<&Adapter::fsync>::call;
  table.fsyncdir = Dispatch<&Adapter::fsync>::call;
  table.readdir = Dispatch<&Adapter::readdir>::call;
  table.readdirplus = Dispatch<&Adapter::readdirplus>::call;
  table.setxattr = Dispatch<&Adapter::setxattr>::call;
  table.getxattr = Dispatch<&Adapter::getxattr>::call;
  table.listxattr = Dispatch<&Adapter::listxattr>::call;
  table.removexattr = Dispatch<&Adapter::removexattr>::call;
  table.statfs = Dispatch<&Adapter::statfs>::call;
  table.ioctl = Dispatch<&Adapter::ioctl>::call;
  return table;
}

void Adapter::lookup(fuse_req_t request, const Target& at, const char* name) {
  if (at.is_gate()) {
    if (name != View::kRootName) fail(ENOENT, "a transaction has only its view");
    return reply_entry(request, at, at.files().lookup(kRootInode, ".").value_or(Attributes{}));
  }
  if (at.is_plain_root()) {
    if (const std::shared_ptr<View> view = views_.find(name)) return reply_gate(request, view);
  }
  const auto found = failing_with_eio([&] { return at.files().lookup(at.inode(), name); });
  reply_entry(request, at, found.value_or(Attributes{}));
}

void Adapter::forget(fuse_req_t request, fuse_ino_t node, uint64_t lookups) noexcept {
  of(request).forget_node(node, lookups);
  fuse_reply_none(request);
}

void Adapter::forget_multi(fuse_req_t request, size_t count, fuse_forget_data* nodes) noexcept {
  for (const fuse_forget_data& node : std::span(nodes, count)) {
    of(request).forget_node(node.ino, node.nlookup);
  }
  fuse_reply_none(request);
}

void Adapter::forget_node(fuse_ino_t node, uint64_t lookups) noexcept try {
  views_.forget(node, lookups);
} catch (const std::bad_alloc&) {
  return;  // If the file has no name, its orphan record leads the reclaimer to it.
}

void Adapter::getattr(fuse_req_t request, const Target& at, fuse_file_info* /*file*/) {
  if (at.is_gate()) return reply_attributes(request, gate_attributes(*at.view()));
  if (at.is_plain_root()) return getattr_of_root(request, at.files());
  reply_attributes(request, failing_with_eio([&] { return at.files().getattr(at.inode()); }));
}

// The control channel must stay within reach, even if the root is locked or cannot be read.
void Adapter::getattr_of_root(fuse_req_t request, FileSystem& files) {
  const RootSummary root = files.root();
  if (root.current) return reply_attributes(request, root.attributes);
  try {
    reply_attributes(request, files.getattr(kRootInode));
  } catch (const Error&) {
    reply_attributes(request, root.attributes, 0);
  }
}

void Adapter::setattr(fuse_req_t request, const Target& at, struct stat* values, int fields,
                      fuse_file_info* /*file*/) {
  AttributeChange change = to_attribute_change(*values, fields);
  // An empty request is what the kernel leaves of "clear the set-ID bits" when that is all it
  // wants: for chown(-1, -1), and ahead of a write or fallocate. The reply updates its cached mode.
  if (fields == 0 && !S_ISDIR(at.files().getattr(at.inode()).mode))
    change.set_id = SetIdBits::kClear;
  if (change.set_id == SetIdBits::kClear && !change.mode && !caller_is_root(request)) {
    // Someone outside a file's group clears that bit even where the group may not execute.
    const Attributes now = at.files().getattr(at.inode());
    if (S_ISREG(now.mode) && (now.mode & S_ISGID) != 0 &&
        !caller_keeps_setgid(request, now.owner.gid))
      change.mode = now.mode & ~uint32_t{S_ISUID | S_ISGID};
  }
  const Attributes changed = at.files().setattr(at.inode(), change);
  if (!at.view()) transactions_.recheck_in_views(at.inode());
  reply_attributes(request, changed);
}

void Adapter::readlink(fuse_req_t request, const Target& at) {
  const std::string target = failing_with_eio([&] { return at.files().readlink(at.inode()); });
  fuse_reply_readlink(request, target.c_str());
}

void Adapter::mknod(fuse_req_t request, const Target& at, const char* name, mode_t mode,
                    dev_t device) {
  reply_entry(request, at,
              at.files().mknod(at.inode(), name, mode, caller(request), device, umask_of(request)));
}

void Adapter::create(fuse_req_t request, const Target& at, const char* /*name*/, mode_t mode,
                     fuse_file_info* file) {
  if (!create_is_tmpfile()) {
    fuse_reply_err(request, ENOSYS);
    return;
  }
  const Attributes made = at.files().tmpfile(at.inode(), mode, caller(request), umask_of(request));
  const fuse_entry_param entry = count_lookup(at, made);
  file->keep_cache = 1;
  if (fuse_reply_create(request, &entry, file) != 0) views_.undo_lookup(at, entry.ino);
}

void Adapter::mkdir(fuse_req_t request, const Target& at, const char* name, mode_t mode) {
  reply_entry(request, at,
              at.files().mkdir(at.inode(), name, mode, caller(request), umask_of(request)));
}

void Adapter::symlink(fuse_req_t request, const Target& at, const char* target, const char* name) {
  reply_entry(request, at, at.files().symlink(at.inode(), name, target, caller(request)));
}

void Adapter::link(fuse_req_t request, const Target& at, fuse_ino_t parent, const char* name) {
  reply_entry(request, at, at.files().link(at.inode(), views_.inode_beside(at, parent), name));
}

void Adapter::unlink(fuse_req_t request, const Target& at, const char* name) {
  at.files().unlink(at.inode(), name);
  fuse_reply_err(request, 0);
}

void Adapter::rmdir(fuse_req_t request, const Target& at, const char* name) {
  at.files().rmdir(at.inode(), name);
  fuse_reply_err(request, 0);
}

void Adapter::rename(fuse_req_t request, const Target& at, const char* from_name,
                     fuse_ino_t to_node, const char* to_name, unsigned flags) {
  const InodeId from = at.inode();
  const InodeId to = views_.inode_beside(at, to_node);
  at.files().rename(from, from_name, to, to_name, to_rename_options(flags, caller(request)));
  if (from != to) {
    drop_cached_listing(at, to, to_name);
    if ((flags & RENAME_EXCHANGE) != 0) drop_cached_listing(at, from, from_name);
  }
  fuse_reply_err(request, 0);
}

void Adapter::read(fuse_req_t request, const Target& at, size_t size, off_t offset,
                   fuse_file_info* /*file*/) {
  if (size > kMaxWriteSize) fail(EIO, "the kernel asked for {} bytes in one read", size);
  const ByteView bytes = failing_with_eio([&] {
    return at.files().read(at.inode(), static_cast<uint64_t>(offset), size, reply_buffer());
  });
  fuse_reply_buf(request, reinterpret_cast<const char*>(bytes.data()), bytes.size());
}

void Adapter::write(fuse_req_t request, const Target& at, const char* bytes, size_t size,
                    off_t offset, fuse_file_info* file) try {
  const auto place = static_cast<uint64_t>(offset);
  const ByteView data = as_bytes({bytes, size});
  const SetIdBits set_id = write_clears_set_id() ? SetIdBits::kClear : SetIdBits::kKeep;
  // The kernel appends at the size that it has cached, even one that it knows to be outdated.
  if ((file->flags & O_APPEND) == 0 || file->writepage != 0) {
    at.files().write(at.inode(), place, data, set_id);
  } else if (at.files().append(at.inode(), place, data, set_id) != place) {
    transactions_.refresh(at.inode());
  }
  // The kernel follows a synchronous write with FSYNC, unless it is direct and came through AIO.
  if ((file->flags & O_DIRECT) != 0 && (file->flags & O_DSYNC) != 0)
    failing_with_eio([&] { at.files().fsync(); });
  fuse_reply_write(request, size);
} catch (const posix::Postponed&) {
  throw;
} catch (...) {
  // The kernel discards the pages of a mapping that it could not write back.
  if (at.view() && file->writepage != 0) at.use().note_lost_write();
  throw;
}

void Adapter::fallocate(fuse_req_t request, const Target& at, int mode, off_t offset, off_t size,
                        fuse_file_info* /*file*/) {
  at.files().fallocate(at.inode(), static_cast<uint64_t>(offset), static_cast<uint64_t>(size),
                       to_fallocate_options(mode));
  fuse_reply_err(request, 0);
}

void Adapter::lseek(fuse_req_t request, const Target& at, off_t offset, int whence,
                    fuse_file_info* /*file*/) {
  if (offset < 0) fail(ErrorKind::kBadRequest, ENXIO, "seek from before the start of a file");
  const SeekTarget target = whence == SEEK_DATA ? SeekTarget::kData : SeekTarget::kHole;
  const uint64_t found = at.files().seek(at.inode(), static_cast<uint64_t>(offset), target);
  fuse_reply_lseek(request, static_cast<off_t>(found));
}

void Adapter::fsync(fuse_req_t request, const Target& at, int /*data_only*/,
                    fuse_file_info* /*file*/) {
  failing_with_eio([&] { at.files().fsync(); });
  if (!at.view()) Dispatcher::note_durable();
  fuse_reply_err(request, 0);
}

void Adapter::readdir(fuse_req_t request, const Target& at, size_t size, off_t cookie,
                      fuse_file_info* /*file*/) {
  Listing listing(request, size);
  listing.fill_and_send([&] {
    at.files().readdir(at.inode(), static_cast<uint64_t>(cookie),
                       [&](const DirectoryEntry& entry) { return listing.add(entry); });
  });
}

void Adapter::readdirplus(fuse_req_t request, const Target& at, size_t size, off_t cookie,
                          fuse_file_info* /*file*/) {
  Listing listing(request, size);
  // A transaction would come to depend on attributes that nobody has asked for.
  if (at.view()) {
    listing.fill_and_send([&] {
      at.files().readdir(
          at.inode(), static_cast<uint64_t>(cookie),
          [&](const DirectoryEntry& entry) { return listing.add(entry, {.mode = entry.type}); });
    });
    return;
  }
  std::vector<InodeId> counted;
  const auto add = [&](const DirectoryEntry& entry, const Attributes& attributes) {
    // An entry that is delivered must be counted, so nothing may fail after it is added.
    if (counted.size() == counted.capacity()) counted.reserve(2 * counted.size() + 1);
    if (!listing.add(entry, attributes)) return false;
    if (attributes.inode && entry.name != "." && entry.name != "..")
      counted.push_back(attributes.inode);
    return true;
  };
  const bool delivered = listing.fill_and_send(
      [&] { at.files().readdir_plus(at.inode(), static_cast<uint64_t>(cookie), add); });
  if (!delivered) {
    for (const InodeId inode : counted) at.files().forget(inode, 1);
  }
}

void Adapter::statfs(fuse_req_t request, const Target& at) {
  const struct statvfs status = to_statvfs(at.files().statfs());
  fuse_reply_statfs(request, &status);
}

void Adapter::ioctl(fuse_req_t request, const Target& at, unsigned command, void* /*address*/,
                    fuse_file_info* /*file*/, unsigned /*flags*/, const void* input,
                    size_t input_size, size_t /*output_size*/) {
  if (command == kControlIoctl && input_size == sizeof(ControlFrame))
    return control(request, input);
  TxnFrame frame;
  if (command != kTxnIoctl || input_size != sizeof frame) fail(ENOTTY, "unknown ioctl");
  std::memcpy(&frame, input, sizeof frame);
  transactions_.handle(request, at, frame);
}

void Adapter::control(fuse_req_t request, const void* input) {
  ControlFrame frame;
  std::memcpy(&frame, input, sizeof frame);
  if (frame.size > kMaxControlMessage) fail(EINVAL, "malformed control request");

  const std::string reply = control_(caller(request).uid, {frame.message.data(), frame.size});
  if (reply.size() > kMaxControlMessage) fail(E2BIG, "the control reply is too long");
  frame.size = static_cast<uint32_t>(reply.copy(frame.message.data(), reply.size()));
  fuse_reply_ioctl(request, 0, &frame, offsetof(ControlFrame, message) + frame.size);
}

// The kernel does not know that moving a directory changes the ".." in its cached listing.
void Adapter::drop_cached_listing(const Target& at, InodeId parent, const char* name) {
  const posix::ContextScope taken_effect(nullptr);
  try {
    const std::optional<Attributes> moved = at.files().lookup(parent, name);
    if (!moved) return;
    at.files().forget(moved->inode, 1);
    if (S_ISDIR(moved->mode))
      fuse_lowlevel_notify_inval_inode(session_, views_.node_of(at, moved->inode), 0, 0);
  } catch (const std::exception&) {
    return;  // The rename has happened, and must be answered so.
  }
}

fuse_entry_param Adapter::count_lookup(const Target& at, const Attributes& attributes) {
  fuse_entry_param entry = to_entry(attributes);
  if (attributes.inode) entry.ino = views_.count_lookup(at.view(), attributes);
  return entry;
}

void Adapter::reply_gate(fuse_req_t request, const std::shared_ptr<View>& view) {
  fuse_entry_param entry = to_entry(gate_attributes(*view));
  entry.ino = views_.count_lookup(view, {});
  if (fuse_reply_entry(request, &entry) != 0) views_.forget(entry.ino, 1);
}

void Adapter::reply_entry(fuse_req_t request, const Target& at, const Attributes& attributes) {
  const fuse_entry_param entry = count_lookup(at, attributes);
  // The kernel never sends FORGET for a reply that it did not take.
  if (fuse_reply_entry(request, &entry) != 0 && attributes.inode) views_.undo_lookup(at, entry.ino);
}

void Adapter::reply_failure(fuse_req_t request, int code, const char* cause) noexcept {
  if (code == EIO && events_ != nullptr) report(cause);
  fuse_reply_err(request, code);
}

void Adapter::report(const char* cause) noexcept try {
  const MutexLock lock(mutex_);
  if (last_reported_ == cause) return;
  last_reported_ = cause;
  events_->report(Severity::kError, "a request failed: " + last_reported_);
} catch (const std::bad_alloc&) {
  return;  // The program still gets its error.
}

}  // namespace fosterfs
