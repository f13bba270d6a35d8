// A file system in the plainest terms, to compare FileSystem with. It needs no test framework.
#pragma once

#include <map>
#include <memory>
#include <string>

#include "fs/posix/file_system.h"

namespace fosterfs::testing {

// Requests are those of FileSystem, and fail with the same codes, having changed nothing. Copies
// share their pages, so they are cheap.
class Model {
 public:
  struct Place {
    InodeId directory;
    std::string name;
  };

  struct Node {
    uint32_t mode = 0;
    Owner owner;
    uint64_t size = 0;
    Timestamp mtime;
    Timestamp ctime;
    uint64_t lookups = 0;
    std::string target;
    std::map<uint64_t, std::shared_ptr<const Bytes>> pages;  // that hold data
    std::map<std::string, InodeId> entries;
    std::map<std::string, uint64_t> xattrs;  // checksums of the values
  };

  explicit Model(const Attributes& root);

  const std::map<InodeId, Node>& nodes() const { return nodes_; }
  void set_time(Timestamp now) { now_ = now; }

  std::optional<InodeId> lookup(const Place& place);
  void forget(InodeId id, uint64_t lookups);
  void forget_all();
  // `id` is the number that the real file system chose. With no name, it makes a tmpfile.
  void create(const Place& place, InodeId id, uint32_t mode, Owner owner, std::string target = {});
  void link(InodeId id, const Place& place);
  void remove(const Place& place, bool directory);
  void rename(const Place& from, const Place& to, const RenameOptions& options, InodeId whiteout);
  void setattr(InodeId id, const AttributeChange& change);
  void write(InodeId id, uint64_t offset, ByteView bytes);
  void fallocate(InodeId id, uint64_t offset, uint64_t size, const FallocateOptions& options);
  // No value removes it.
  void setxattr(InodeId id, const std::string& name, const std::optional<Bytes>& value);
  Bytes read(InodeId id, uint64_t offset, size_t size) const;
  uint64_t seek(InodeId id, uint64_t offset, SeekTarget target) const;

  // A line for each path, with all that the model knows of it.
  std::string describe() const;
  std::string describe(InodeId id) const;

 private:
  const Node& regular(InodeId id) const;
  std::optional<InodeId> find(const Place& place) const;
  std::optional<InodeId> parent_of(InodeId id) const;
  bool is_directory(InodeId id) const;
  uint32_t links(InodeId id) const;
  void require_live(InodeId directory) const;
  void require_removable(InodeId id, bool directory) const;
  void require_outside(InodeId directory, InodeId moved) const;
  void set_entry(const Place& place, std::optional<InodeId> id);
  void collect(InodeId id);
  void punch(InodeId id, uint64_t offset, uint64_t end);
  void truncate(InodeId id, uint64_t size);
  void describe_tree(InodeId id, const std::string& path, std::string& out) const;

  std::map<InodeId, Node> nodes_;
  Timestamp now_;
};

// As Model::describe, through the requests of a file system. Lookup counts end as they began.
std::string describe(FileSystem& fs);
std::string describe(FileSystem& fs, InodeId id);

}  // namespace fosterfs::testing
