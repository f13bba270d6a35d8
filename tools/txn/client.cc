#include "tools/txn/client.h"

#include <fcntl.h>

#include "src/base/encoding.h"

namespace fosterfs {
namespace {

[[noreturn]] void fail_ended(const std::string& view) {
  fail(ESTALE,
       "{} is no open transaction: it was committed, aborted or abandoned, or never was one", view);
}

FileDescriptor open_directory(const std::string& path) {
  FileDescriptor directory(::open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!directory) fail_errno("cannot open {}", path);
  return directory;
}

// Returns the text of the reply, which for a conflict is its path.
std::string ask(const FileDescriptor& directory, const std::string& path, TxnFrame& frame) {
  if (::ioctl(directory.get(), kTxnIoctl, &frame) != 0) {
    if (errno == ESTALE) fail_ended(path);
    if (errno == EOPNOTSUPP) fail(EINVAL, "{} is not a transaction's view", path);
    if (frame.command != TxnCommand::kCommit) fail_errno("no answer from the daemon of {}", path);
    fail_errno("the daemon of {} has gone, and has committed all or nothing", path);
  }
  std::string text(frame.text.data(), std::min<size_t>(frame.size, frame.text.size()));
  if (frame.error != 0 && frame.error != EAGAIN) fail(frame.error, "{}: {}", path, text);
  return text;
}

std::string under(const MountEntry& top, std::string_view relative) {
  return fmt::format("{}/{}", top.mount_point == "/" ? "" : top.mount_point, relative);
}

}  // namespace

MountEntry find_top_mount(const std::string& path) {
  MountEntry mount = require_mount(path);
  if (mount.root == "/" || mount.root.starts_with(fmt::format("/{}", kViewPrefix))) return mount;
  for (const MountEntry& other : list_mounts()) {
    if (other.device == mount.device && other.root == "/" && is_visible(other)) return other;
  }
  fail(ENOENT, "only a part of the volume is mounted at {}, and transactions need its root",
       mount.mount_point);
}

std::vector<OpenTransaction> list_transactions(const MountEntry& top) {
  TxnFrame frame{.command = TxnCommand::kList};
  const std::string reply = ask(open_directory(top.mount_point), top.mount_point, frame);
  std::vector<OpenTransaction> open;
  for (Decoder in(as_bytes(reply), "list of transactions"); !in.done();) {
    open.push_back({under(top, in.text()), in.varint(), in.varint(),
                    std::chrono::seconds(in.varint()), std::chrono::seconds(in.varint())});
  }
  return open;
}

std::string begin_transaction(const MountEntry& top,
                              std::optional<std::chrono::seconds> idle_limit) {
  TxnFrame frame{.command = TxnCommand::kBegin,
                 .idle_seconds = idle_limit ? static_cast<uint32_t>(idle_limit->count()) : 0};
  return under(top, ask(open_directory(top.mount_point), top.mount_point, frame));
}

ViewHandle::ViewHandle(std::string path) : path_(std::move(path)) {
  try {
    require_mount(path_);
    directory_ = open_directory(path_);
  } catch (const Error& error) {
    if (error.code() == ENOENT || error.code() == ESTALE) fail_ended(path_);
    throw;
  }
}

std::optional<std::string> ViewHandle::commit() const {
  TxnFrame frame{.command = TxnCommand::kCommit};
  std::string path = ask(directory_, path_, frame);
  return frame.error == 0 ? std::nullopt : std::optional(std::move(path));
}

std::optional<std::string> ViewHandle::abort() const {
  TxnFrame frame{.command = TxnCommand::kAbort};
  std::string path = ask(directory_, path_, frame);
  return path.empty() ? std::nullopt : std::optional(std::move(path));
}

std::map<std::string, char> ViewHandle::diff() const {
  std::map<std::string, char> changes;
  std::string cursor;
  do {
    TxnFrame frame{.command = TxnCommand::kDiff};
    frame.size = static_cast<uint32_t>(cursor.copy(frame.text.data(), frame.text.size()));
    const std::string reply = ask(directory_, path_, frame);
    Decoder in(as_bytes(reply), "list of changes");
    cursor = in.text();
    while (!in.done()) {
      const auto letter = static_cast<char>(in.u8());
      // A file that was changed and then moved is new under that name.
      char& known = changes[std::string(in.text())];
      if (known == 0 || known == 'M') known = letter;
    }
  } while (!cursor.empty());
  return changes;
}

}  // namespace fosterfs
