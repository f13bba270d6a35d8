#include "tests/fs/posix/model.h"

#include <sys/stat.h>

#include "src/base/aligned_buffer.h"
#include "src/base/checksum.h"
#include "src/base/error.h"
#include "tests/support/errors.h"

namespace fosterfs::testing {
namespace {

[[noreturn]] void refuse(int code) { fail(code, "the model refuses"); }

std::string describe_attributes(const Attributes& of) {
  return fmt::format("inode {} mode {:o} links {} owner {}:{} size {} mtime {}.{} ctime {}.{}",
                     of.inode, of.mode, of.links, of.owner.uid, of.owner.gid, of.size,
                     of.mtime.seconds, of.mtime.nanoseconds, of.ctime.seconds,
                     of.ctime.nanoseconds);
}

// Folds a page into the digest of a file's data.
uint64_t digest(uint64_t so_far, uint64_t page, ByteView bytes) {
  return checksum(bytes, so_far + page + 1);
}

uint64_t digest_data(FileSystem& fs, InodeId id) {
  const AlignedBuffer buffer(kPageSize);
  uint64_t sum = 0;
  uint64_t offset = 0;
  while (true) {
    const Error error = error_of([&] { offset = fs.seek(id, offset, SeekTarget::kData); });
    if (error.code() == ENXIO) return sum;
    if (error.code() != 0) fail(error.code(), "{}", error.what());
    for (const uint64_t end = fs.seek(id, offset, SeekTarget::kHole); offset < end;) {
      sum = digest(sum, offset / kPageSize, fs.read(id, offset, kPageSize, buffer.bytes()));
      offset += kPageSize;
    }
  }
}

void describe_tree(FileSystem& fs, InodeId id, const std::string& path, std::string& out) {
  out += fmt::format("{}/ {}\n", path, describe(fs, id));
  if (!S_ISDIR(fs.getattr(id).mode)) return;
  std::map<std::string, InodeId> entries;
  fs.readdir(id, 0, [&](const DirectoryEntry& entry) {
    if (entry.name != "." && entry.name != "..") entries.emplace(entry.name, entry.inode);
    return true;
  });
  for (const auto& [name, child] : entries) {
    describe_tree(fs, child, fmt::format("{}/{}", path, name), out);
  }
}

}  // namespace

std::string describe(FileSystem& fs, InodeId id) {
  const Attributes attributes = fs.getattr(id);
  uint64_t content = 0;
  if (S_ISREG(attributes.mode)) content = digest_data(fs, id);
  if (S_ISLNK(attributes.mode)) content = checksum(as_bytes(fs.readlink(id)));
  for (const std::string& name : fs.listxattr(id)) {
    content =
        checksum(as_bytes(name), content + checksum(fs.getxattr(id, name).value_or(Bytes(1))));
  }
  return fmt::format("{} content {:x}", describe_attributes(attributes), content);
}

std::string describe(FileSystem& fs) {
  std::string out;
  describe_tree(fs, kRootInode, "", out);
  return out;
}

std::string Model::describe(InodeId id) const {
  const Node& node = nodes_.at(id);
  uint64_t content = S_ISLNK(node.mode) ? checksum(as_bytes(node.target)) : 0;
  for (const auto& page : node.pages) {
    content = digest(content, page.first, read(id, page.first * kPageSize, kPageSize));
  }
  for (const auto& [name, sum] : node.xattrs) content = checksum(as_bytes(name), content + sum);
  const Attributes attributes{.inode = id,
                              .mode = node.mode,
                              .links = links(id),
                              .owner = node.owner,
                              .size = is_directory(id) ? node.entries.size() + 2 : node.size,
                              .mtime = node.mtime,
                              .ctime = node.ctime};
  return fmt::format("{} content {:x}", describe_attributes(attributes), content);
}

std::string Model::describe() const {
  std::string out;
  describe_tree(kRootInode, "", out);
  return out;
}

void Model::describe_tree(InodeId id, const std::string& path, std::string& out) const {
  out += fmt::format("{}/ {}\n", path, describe(id));
  for (const auto& [name, child] : nodes_.at(id).entries) {
    describe_tree(child, fmt::format("{}/{}", path, name), out);
  }
}

Model::Model(const Attributes& root) {
  nodes_[kRootInode] = {root.mode, root.owner, 0, root.mtime, root.ctime};
}

bool Model::is_directory(InodeId id) const { return S_ISDIR(nodes_.at(id).mode); }

std::optional<InodeId> Model::parent_of(InodeId id) const {
  for (const auto& [parent, node] : nodes_) {
    for (const auto& entry : node.entries) {
      if (entry.second == id) return parent;
    }
  }
  return std::nullopt;
}

uint32_t Model::links(InodeId id) const {
  uint32_t count = id == kRootInode ? 1 : 0;
  for (const auto& node : nodes_) {
    for (const auto& entry : node.second.entries) count += entry.second == id ? 1 : 0;
  }
  if (count == 0 || !is_directory(id)) return count;
  for (const auto& entry : nodes_.at(id).entries) count += is_directory(entry.second) ? 1 : 0;
  return count + 1;
}

std::optional<InodeId> Model::find(const Place& place) const {
  if (!is_directory(place.directory)) refuse(ENOTDIR);
  const auto& entries = nodes_.at(place.directory).entries;
  const auto found = entries.find(place.name);
  return found == entries.end() ? std::nullopt : std::optional(found->second);
}

void Model::require_live(InodeId directory) const {
  if (links(directory) == 0) refuse(ENOENT);
}

void Model::require_removable(InodeId id, bool directory) const {
  if (is_directory(id) != directory) refuse(directory ? ENOTDIR : EISDIR);
  if (!nodes_.at(id).entries.empty()) refuse(ENOTEMPTY);
}

void Model::require_outside(InodeId directory, InodeId moved) const {
  for (std::optional<InodeId> at = directory; at; at = parent_of(*at)) {
    if (*at == moved) refuse(EINVAL);
  }
}

void Model::set_entry(const Place& place, std::optional<InodeId> id) {
  if (const std::optional<InodeId> old = find(place)) nodes_.at(*old).ctime = now_;
  Node& directory = nodes_.at(place.directory);
  directory.mtime = directory.ctime = now_;
  directory.entries.erase(place.name);
  if (!id) return;
  directory.entries[place.name] = *id;
  nodes_.at(*id).ctime = now_;
}

void Model::collect(InodeId id) {
  if (nodes_.at(id).lookups == 0 && links(id) == 0) nodes_.erase(id);
}

std::optional<InodeId> Model::lookup(const Place& place) {
  const std::optional<InodeId> id = find(place);
  if (id) ++nodes_.at(*id).lookups;
  return id;
}

void Model::forget(InodeId id, uint64_t lookups) {
  nodes_.at(id).lookups -= lookups;
  collect(id);
}

void Model::forget_all() {
  const std::map<InodeId, Node> before = nodes_;
  for (const auto& [id, node] : before) forget(id, node.lookups);
}

void Model::create(const Place& place, InodeId id, uint32_t mode, Owner owner, std::string target) {
  if (find(place)) refuse(EEXIST);
  if (!place.name.empty()) require_live(place.directory);
  const Node& directory = nodes_.at(place.directory);
  if ((directory.mode & S_ISGID) != 0) {
    owner.gid = directory.owner.gid;
    if (S_ISDIR(mode)) mode |= S_ISGID;
  }
  nodes_[id] = {mode, owner, target.size(), now_, now_, 1, std::move(target)};
  if (!place.name.empty()) set_entry(place, id);
}

void Model::link(InodeId id, const Place& place) {
  if (find(place)) refuse(EEXIST);
  require_live(place.directory);
  if (is_directory(id)) refuse(EPERM);
  set_entry(place, id);
  ++nodes_.at(id).lookups;
}

void Model::remove(const Place& place, bool directory) {
  const std::optional<InodeId> id = find(place);
  if (!id) refuse(ENOENT);
  require_removable(*id, directory);
  set_entry(place, std::nullopt);
  collect(*id);
}

void Model::rename(const Place& from, const Place& to, const RenameOptions& options,
                   InodeId whiteout) {
  const std::optional<InodeId> source = find(from);
  const std::optional<InodeId> target = find(to);
  const bool exchange = options.mode == RenameMode::kExchange;
  if (!source || (exchange && !target)) refuse(ENOENT);
  if (target && options.mode == RenameMode::kNoReplace) refuse(EEXIST);
  if (source == target) return;
  require_live(to.directory);
  require_outside(to.directory, *source);
  if (exchange) require_outside(from.directory, *target);
  if (target && !exchange) require_removable(*target, is_directory(*source));

  set_entry(to, source);
  set_entry(from, exchange ? target : std::nullopt);
  if (options.whiteout) {
    create(from, whiteout, S_IFCHR, *options.whiteout);
    forget(whiteout, 1);
  }
  if (target) collect(*target);
}

const Model::Node& Model::regular(InodeId id) const {
  const Node& node = nodes_.at(id);
  if (!S_ISREG(node.mode)) refuse(is_directory(id) ? EISDIR : EINVAL);
  return node;
}

void Model::punch(InodeId id, uint64_t offset, uint64_t end) {
  auto& pages = nodes_.at(id).pages;
  for (auto page = pages.lower_bound(offset / kPageSize);
       page != pages.end() && page->first * kPageSize < end;) {
    const uint64_t start = page->first * kPageSize;
    const size_t from = std::max(offset, start) - start;
    const size_t size = std::min<uint64_t>(end - start, kPageSize) - from;
    Bytes bytes = *page->second;
    zero_bytes(MutableBytes(bytes).subspan(from, size));
    page->second = std::make_shared<const Bytes>(std::move(bytes));
    page = size == kPageSize ? pages.erase(page) : std::next(page);
  }
}

void Model::truncate(InodeId id, uint64_t size) {
  regular(id);
  punch(id, size, UINT64_MAX);
  nodes_.at(id).size = size;
  nodes_.at(id).mtime = now_;
}

void Model::fallocate(InodeId id, uint64_t offset, uint64_t size, const FallocateOptions& options) {
  regular(id);
  if (options.mode != FallocateMode::kReserve) punch(id, offset, offset + size);
  Node& node = nodes_.at(id);
  if (options.mode != FallocateMode::kPunch && !options.keep_size) {
    node.size = std::max(node.size, offset + size);
  }
  node.mtime = node.ctime = now_;
}

void Model::setxattr(InodeId id, const std::string& name, const std::optional<Bytes>& value) {
  Node& node = nodes_.at(id);
  if (node.xattrs.erase(name) == 0 && !value) refuse(ENODATA);
  if (value) node.xattrs[name] = checksum(*value);
  node.ctime = now_;
}

void Model::setattr(InodeId id, const AttributeChange& change) {
  if (change.size) truncate(id, *change.size);
  Node& node = nodes_.at(id);
  if (change.mode) node.mode = (node.mode & S_IFMT) | *change.mode;
  node.owner = {change.uid.value_or(node.owner.uid), change.gid.value_or(node.owner.gid)};
  node.mtime = change.mtime.value_or(node.mtime);
  node.ctime = now_;
}

void Model::write(InodeId id, uint64_t offset, ByteView bytes) {
  regular(id);
  Node& node = nodes_.at(id);
  node.size = std::max(node.size, offset + bytes.size());
  node.mtime = node.ctime = now_;
  while (!bytes.empty()) {
    std::shared_ptr<const Bytes>& slot = node.pages[offset / kPageSize];
    Bytes page = slot ? *slot : Bytes(kPageSize);
    const size_t size = std::min<size_t>(bytes.size(), kPageSize - offset % kPageSize);
    copy_bytes(bytes.first(size), MutableBytes(page).subspan(offset % kPageSize));
    slot = std::make_shared<const Bytes>(std::move(page));
    bytes = bytes.subspan(size);
    offset += size;
  }
}

Bytes Model::read(InodeId id, uint64_t offset, size_t size) const {
  const Node& node = regular(id);
  Bytes bytes(offset < node.size ? std::min<uint64_t>(size, node.size - offset) : 0);
  for (size_t done = 0; done < bytes.size();) {
    const size_t within = (offset + done) % kPageSize;
    const size_t part = std::min(bytes.size() - done, kPageSize - within);
    if (const auto page = node.pages.find((offset + done) / kPageSize); page != node.pages.end()) {
      copy_bytes(ByteView(*page->second).subspan(within, part), MutableBytes(bytes).subspan(done));
    }
    done += part;
  }
  return bytes;
}

uint64_t Model::seek(InodeId id, uint64_t offset, SeekTarget target) const {
  const Node& node = regular(id);
  if (offset >= node.size) refuse(ENXIO);
  uint64_t page = offset / kPageSize;
  if (target == SeekTarget::kHole) {
    while (node.pages.contains(page)) ++page;
    return std::clamp(page * kPageSize, offset, node.size);
  }
  const auto next = node.pages.lower_bound(page);
  if (next == node.pages.end()) refuse(ENXIO);
  return std::max(next->first * kPageSize, offset);
}

}  // namespace fosterfs::testing
