#pragma once

#include <string>

#include "fs/fuse/session.h"
#include "fs/fuse/txn_server.h"

namespace fosterfs {

// Whether a handler knows of the directory above a view.
enum class OnGate : uint8_t { kRefuse, kAnswer };

// Answers the kernel's requests from a volume's files and the views of its transactions.
// Thread-safe.
//
// It keeps no state for an open file, so OPEN, OPENDIR, CREATE and FLUSH are answered ENOSYS. The
// kernel then stops sending them, and RELEASE too, creates files with MKNOD, and keeps its caches
// across opens. An unlinked file that is open lives on through its lookup count.
class Adapter {
 public:
  Adapter(txn::Manager& manager, ControlHandler control, EventSink* events);

  // For a session whose userdata is an Adapter.
  static fuse_lowlevel_ops operations();
  // Call it before the first request.
  void attach(fuse_session* session);
  TxnServer& transactions() { return transactions_; }

 private:
  template <auto Handler, OnGate = OnGate::kRefuse>
  struct Dispatch;
  static Adapter& of(fuse_req_t request);

  static void forget(fuse_req_t request, fuse_ino_t node, uint64_t lookups) noexcept;
  static void forget_multi(fuse_req_t request, size_t count, fuse_forget_data* nodes) noexcept;

  // Each handler replies as its last step, or throws before it has replied. One that throws
  // Postponed is called again, so it must not have changed anything.
  void lookup(fuse_req_t request, const Target& at, const char* name);
  void getattr(fuse_req_t request, const Target& at, fuse_file_info* file);
  void setattr(fuse_req_t request, const Target& at, struct stat* values, int fields,
               fuse_file_info* file);
  void readlink(fuse_req_t request, const Target& at);
  void mknod(fuse_req_t request, const Target& at, const char* name, mode_t mode, dev_t device);
  void create(fuse_req_t request, const Target& at, const char* name, mode_t mode,
              fuse_file_info* file);
  void mkdir(fuse_req_t request, const Target& at, const char* name, mode_t mode);
  void symlink(fuse_req_t request, const Target& at, const char* target, const char* name);
  void link(fuse_req_t request, const Target& at, fuse_ino_t parent, const char* name);
  void unlink(fuse_req_t request, const Target& at, const char* name);
  void rmdir(fuse_req_t request, const Target& at, const char* name);
  void rename(fuse_req_t request, const Target& at, const char* from_name, fuse_ino_t to_node,
              const char* to_name, unsigned flags);
  void read(fuse_req_t request, const Target& at, size_t size, off_t offset, fuse_file_info* file);
  void write(fuse_req_t request, const Target& at, const char* bytes, size_t size, off_t offset,
             fuse_file_info* file);
  void fallocate(fuse_req_t request, const Target& at, int mode, off_t offset, off_t size,
                 fuse_file_info* file);
  void lseek(fuse_req_t request, const Target& at, off_t offset, int whence, fuse_file_info* file);
  void fsync(fuse_req_t request, const Target& at, int data_only, fuse_file_info* file);
  void readdir(fuse_req_t request, const Target& at, size_t size, off_t cookie,
               fuse_file_info* file);
  void readdirplus(fuse_req_t request, const Target& at, size_t size, off_t cookie,
                   fuse_file_info* file);
  void setxattr(fuse_req_t request, const Target& at, const char* name, const char* value,
                size_t size, int flags);
  void getxattr(fuse_req_t request, const Target& at, const char* name, size_t room);
  void listxattr(fuse_req_t request, const Target& at, size_t room);
  void removexattr(fuse_req_t request, const Target& at, const char* name);
  void statfs(fuse_req_t request, const Target& at);
  void ioctl(fuse_req_t request, const Target& at, unsigned command, void* address,
             fuse_file_info* file, unsigned flags, const void* input, size_t input_size,
             size_t output_size);

  static void getattr_of_root(fuse_req_t request, FileSystem& files);
  void forget_node(fuse_ino_t node, uint64_t lookups) noexcept;
  void control(fuse_req_t request, const void* input);
  void drop_cached_listing(const Target& at, InodeId parent, const char* name);
  fuse_entry_param count_lookup(const Target& at, const Attributes& attributes);
  void reply_gate(fuse_req_t request, const std::shared_ptr<View>& view);
  void reply_entry(fuse_req_t request, const Target& at, const Attributes& attributes);
  void reply_failure(fuse_req_t request, int code, const char* cause) noexcept;
  void report(const char* cause) noexcept;

  const ControlHandler control_;
  EventSink* const events_;
  Views views_;
  TxnServer transactions_;
  fuse_session* session_ = nullptr;

  Mutex mutex_{LockRank::kFuseSession};
  std::string last_reported_ FOSTERFS_GUARDED_BY(mutex_);
};

}  // namespace fosterfs
