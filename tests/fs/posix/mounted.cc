#include "tests/fs/posix/mounted.h"

#include <absl/cleanup/cleanup.h>

#include "src/base/aligned_buffer.h"

namespace fosterfs::testing {

std::string pattern(size_t size, unsigned seed) {
  std::string bytes(size, '\0');
  for (size_t i = 0; i < size; ++i) bytes[i] = static_cast<char>('!' + (i + seed) % 89);
  return bytes;
}

Mounted::Mounted(uint64_t data_bytes) : volume_({.data_bytes = data_bytes}) {
  FileSystem::format(store(), kUser, clock());
  mount({});
}

void Mounted::mount(const FileSystemOptions& options, const txn::Limits& limits) {
  hooked_.emplace(store());
  manager_ = std::make_unique<txn::Manager>(*hooked_, options, runtime_.runtime(), limits);
}

void Mounted::within(txn::Transaction& transaction, FunctionRef<void()> work) {
  const txn::Transaction::Use use(transaction);
  const absl::Cleanup leave = [this] { view_ = nullptr; };
  view_ = &use.files();
  work();
}

void Mounted::remount(const FileSystemOptions& options, const txn::Limits& limits) {
  manager_->close();
  manager_.reset();
  volume_.reopen();
  mount(options, limits);
}

void Mounted::crash(uint64_t seed) {
  manager_.reset();
  volume_.crash(seed);
  mount({});
}

void Mounted::mount_read_only() {
  manager_.reset();
  volume_.options.volume.read_only = true;
  volume_.reopen();
  mount({});
}

Timestamp Mounted::tick(Duration by) {
  clock().advance(by);
  return posix::to_timestamp(clock().now());
}

std::string Mounted::problems() {
  std::string text;
  for (const std::string& problem : check().problems) text += problem + "\n";
  return text;
}

InodeId Mounted::file(std::string_view name, std::string_view content, InodeId in) {
  const InodeId id = fs().mknod(in, name, S_IFREG | 0644, kUser).inode;
  write(id, 0, content);
  return id;
}

InodeId Mounted::directory(std::string_view name, InodeId in) {
  return fs().mkdir(in, name, 0755, kUser).inode;
}

InodeId Mounted::scattered_file(std::string_view name, size_t extents) {
  const InodeId id = file(name);
  for (size_t i = 0; i < extents; ++i) {
    write(id, i * posix::Extent::kPages * kPageSize, pattern(kPageSize));
  }
  return id;
}

InodeId Mounted::find(std::string_view name, InodeId in) {
  const std::optional<Attributes> found = fs().lookup(in, name);
  if (!found) return {};
  fs().forget(found->inode, 1);
  return found->inode;
}

std::vector<std::string> Mounted::names(InodeId in) {
  std::vector<std::string> found;
  fs().readdir(in, 0, [&](const DirectoryEntry& entry) {
    found.emplace_back(entry.name);
    return true;
  });
  return found;
}

void Mounted::write(InodeId id, uint64_t offset, std::string_view bytes) {
  for (size_t at = 0; at < bytes.size(); at += kMaxWriteSize) {
    fs().write(id, offset + at, as_bytes(bytes.substr(at, kMaxWriteSize)));
  }
}

std::string Mounted::read(InodeId id, uint64_t offset, size_t size) {
  const AlignedBuffer buffer(FileSystem::read_buffer_size(size));
  return std::string(as_text(fs().read(id, offset, size, buffer.bytes())));
}

void Mounted::put(Key key, Bytes value) {
  Batch batch;
  batch.put(std::move(key), std::move(value));
  store().commit(std::move(batch));
}

void Mounted::erase(Key key) {
  Batch batch;
  batch.erase(std::move(key));
  store().commit(std::move(batch));
}

void Mounted::edit_inode(InodeId id, FunctionRef<void(posix::Inode&)> change) {
  posix::Inode inode = posix::find_inode(store(), id).value_or(posix::Inode{});
  change(inode);
  put(posix::inode_key(id), inode.encode());
}

posix::Extent Mounted::extent(InodeId id, uint64_t group) {
  return posix::Extent::decode(store().get(posix::extent_key(id, group)).value_or(Bytes()));
}

void Mounted::lose_page(InodeId id, uint64_t page) {
  const uint64_t group = page / posix::Extent::kPages;
  posix::Extent changed = extent(id, group);
  changed.refs[page % posix::Extent::kPages].checksum ^= 1;
  put(posix::extent_key(id, group), changed.encode());
  fs().fsync();
  remount();  // so that no cache holds the page
}

}  // namespace fosterfs::testing
