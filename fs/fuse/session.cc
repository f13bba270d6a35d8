#include "fs/fuse/session.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <csignal>
#include <cstdio>
#include <fstream>

#include "fs/fuse/adapter.h"
#include "fs/fuse/kill_priv.h"
#include "fs/fuse/request_loop.h"
#include "fs/fuse/root_mount.h"
#include "fs/host/mount_table.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

// Makes an eventfd readable when a signal asks the daemon to stop.
class StopSignals {
 public:
  StopSignals() {
    eventfd_t leftover = 0;
    if (fd() < 0) fail_errno("cannot create an eventfd");
    ::eventfd_read(fd(), &leftover);
    struct sigaction action{};
    action.sa_flags = SA_RESTART;
    action.sa_handler = [](int) {
      const int saved = errno;
      ::eventfd_write(fd(), 1);
      errno = saved;
    };
    for (size_t i = 0; i < kSignals.size(); ++i) ::sigaction(kSignals[i], &action, &previous_[i]);
    std::signal(SIGPIPE, SIG_IGN);
  }
  StopSignals(const StopSignals&) = delete;
  StopSignals& operator=(const StopSignals&) = delete;
  ~StopSignals() {
    for (size_t i = 0; i < kSignals.size(); ++i) ::sigaction(kSignals[i], &previous_[i], nullptr);
  }

  // Never closed, since a handler may still be running on another thread.
  static int fd() {
    static const int descriptor = ::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return descriptor;
  }

 private:
  static constexpr std::array kSignals{SIGTERM, SIGINT, SIGHUP};
  std::array<struct sigaction, kSignals.size()> previous_{};
};

// Holds libfuse's latest message, which would otherwise go to stderr, to make an Error of it.
class LibfuseComplaint {
 public:
  LibfuseComplaint() {
    latest.fill(0);
    fuse_set_log_func([](fuse_log_level, const char* format, va_list arguments) {
      std::vsnprintf(latest.data(), latest.size(), format, arguments);
    });
  }
  LibfuseComplaint(const LibfuseComplaint&) = delete;
  LibfuseComplaint& operator=(const LibfuseComplaint&) = delete;
  ~LibfuseComplaint() { fuse_set_log_func(nullptr); }

  // fusermount3 prints its own reason.
  static std::string_view text() {
    const std::string_view text(latest.data());
    return text.empty() ? "fusermount3 refused" : text.substr(0, text.find_last_not_of('\n') + 1);
  }

 private:
  static inline std::array<char, 512> latest;
};

// Absolute, since the daemon leaves its working directory.
std::string resolve_mount_point(const std::string& path) {
  std::array<char, PATH_MAX> resolved{};
  struct stat status{};
  if (::realpath(path.c_str(), resolved.data()) == nullptr ||
      ::stat(resolved.data(), &status) != 0) {
    fail_errno("cannot mount on {}", path);
  }
  if (!S_ISDIR(status.st_mode)) fail(ENOTDIR, "cannot mount on {}: it is not a directory", path);
  return resolved.data();
}

// For fusermount3.
std::string libfuse_options(const SessionOptions& options) {
  std::string text = "-odefault_permissions,subtype=fosterfs";
  if (options.allow_other) text += ",allow_other";
  if (options.read_only) text += ",ro";
  if (options.file_system.atime == AtimePolicy::kNever) text += ",noatime";
  for (const std::string& flag : options.kernel_flags) text += "," + flag;
  text += ",fsname=";
  for (const char letter : options.source.empty() ? "fosterfs" : options.source) {
    if (letter == ',' || letter == '\\') text += '\\';
    text += letter;
  }
  return text;
}

// INIT can only lower the read-ahead. Only root can raise it, and the mount works without.
void raise_read_ahead(dev_t device) {
  const char* const suffix = major(device) == 0 ? "" : "-fuseblk";
  std::ofstream(
      fmt::format("/sys/class/bdi/{}:{}{}/read_ahead_kb", major(device), minor(device), suffix))
      << kMaxWriteSize / kKiB;
}

}  // namespace

class Session::Impl {
 public:
  Impl(txn::Manager& files, const SessionOptions& options, ControlHandler control)
      : adapter_(files, std::move(control), options.events),
        mount_point_(resolve_mount_point(options.mount_point)) {
    std::array<std::string, 2> words{"fosterfs", libfuse_options(options)};
    std::array<char*, 2> argv{words[0].data(), words[1].data()};
    fuse_args arguments{.argc = argv.size(), .argv = argv.data(), .allocated = 0};
    fuse_lowlevel_ops operations = Adapter::operations();
    // A read that the kernel's cache serves leaves no access time. libfuse's own answer to an open
    // empties that cache.
    if (options.file_system.atime == AtimePolicy::kStrict)
      operations.open = operations.opendir = nullptr;

    const LibfuseComplaint complaint;
    session_.reset(fuse_session_new(&arguments, &operations, sizeof operations, &adapter_));
    fuse_opt_free_args(&arguments);
    if (!session_ || !mount(options)) {
      fail(EIO, "cannot mount on {}: {}", mount_point_, LibfuseComplaint::text());
    }
    adapter_.attach(session_.get());
    device_ = device_at_mount_point();
  }
  Impl(const Impl&) = delete;
  Impl& operator=(const Impl&) = delete;
  ~Impl() { detach(); }

  FileDescriptor serve(const std::function<void()>& ready) {
    negotiate_kill_priv(session_.get());
    RequestLoop loop(session_.get(), adapter_.transactions(), StopSignals::fd());
    if (device_) raise_read_ahead(*device_);
    ready();
    loop.wait();
    loop.answer_until([this] { return adapter_.transactions().wind_down(); });
    if (!loop.destroy_pending()) {
      detach();
      return {};
    }
    FileDescriptor channel(::fcntl(fuse_session_fd(session_.get()), F_DUPFD_CLOEXEC, 0));
    session_.reset();
    return channel;
  }

 private:
  // Returns false if libfuse refuses.
  bool mount(const SessionOptions& options) {
    if (!as_root_) return fuse_session_mount(session_.get(), mount_point_.c_str()) == 0;
    const FileDescriptor channel = mount_as_root(options, mount_point_);
    // libfuse takes over a descriptor that is named so.
    const int given = ::fcntl(channel.get(), F_DUPFD_CLOEXEC, 0);
    return fuse_session_mount(session_.get(), fmt::format("/dev/fd/{}", given).c_str()) == 0;
  }

  std::optional<dev_t> device_at_mount_point() const {
    try {
      if (const auto mount = find_mount(mount_point_)) return mount->device;
    } catch (const Error&) {
      return std::nullopt;  // The mount point itself is gone.
    }
    return std::nullopt;
  }

  void detach() {
    adapter_.transactions().stop();
    if (!session_) return;
    // Unmounting goes by path. After a lazy unmount, or under another mount, that path is someone
    // else's.
    pollfd channel{.fd = fuse_session_fd(session_.get()), .events = 0};
    const bool disconnected = ::poll(&channel, 1, 0) == 1;
    const bool mounted = !disconnected && device_at_mount_point() == device_;
    if (!as_root_ && (disconnected || mounted)) fuse_session_unmount(session_.get());
    // The channel closes first, or the kernel would wait for an answer from this very thread.
    session_.reset();
    if (as_root_ && mounted) ::umount2(mount_point_.c_str(), MNT_DETACH | UMOUNT_NOFOLLOW);
  }

  struct Destroy {
    void operator()(fuse_session* session) const { fuse_session_destroy(session); }
  };

  Adapter adapter_;
  const std::string mount_point_;
  const bool as_root_ = ::geteuid() == 0;
  // From before the mount, so that no signal leaves a dead one behind.
  const StopSignals signals_;
  std::unique_ptr<fuse_session, Destroy> session_;
  std::optional<dev_t> device_;
};

Session::Session(txn::Manager& files, const SessionOptions& options, ControlHandler control)
    : impl_(std::make_unique<Impl>(files, options, std::move(control))) {}

Session::~Session() = default;

FileDescriptor Session::serve(const std::function<void()>& ready) { return impl_->serve(ready); }

}  // namespace fosterfs
