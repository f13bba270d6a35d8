#pragma once

#include <map>
#include <optional>
#include <set>

#include "src/io/file_store.h"
#include "tests/support/memory_member.h"

namespace fosterfs::testing {

// A FileStore that promises no more than the interface does. Until recover(), a power cut may undo
// any removal and any publish that failed, and the drafts that it interrupted take up space. The
// store must outlive its files and drafts.
class MemoryStore final : public FileStore, public MemoryMember {
 public:
  explicit MemoryStore(std::string path) : MemoryMember(std::move(path)) {}

  const std::string& path() const override { return path_; }
  std::vector<std::string> list() override;
  std::unique_ptr<StoredFile> open(const std::string& name) override;
  std::unique_ptr<FileDraft> create() override;
  std::vector<FileStatus> examine() override;
  uint64_t available() override;
  std::unique_ptr<FilePin> pin(const std::vector<std::string>& names) override;
  void remove(const std::string& name) override;
  void recover() override;

  // An append that would take used() past this fails with ENOSPC.
  void set_capacity(uint64_t bytes);
  // The bytes in published files and in drafts.
  uint64_t used() const;
  // How many drafts are open, or left by a power cut.
  size_t drafts() const;
  // The next publish fails with EIO after it has given the name. A hook can fail one before.
  void fail_next_publish_late();

  // These bypass hooks and faults. Their changes are durable, and show in open files too.
  Bytes peek(const std::string& name) const;
  // Sets a file's whole content, making the file if need be. Like decay, it leaves no new stamp.
  void poke(const std::string& name, ByteView content);
  void flip_bit(const std::string& name, uint64_t offset);

  // A healthy store with the same path and files.
  std::shared_ptr<MemoryStore> clone() const;
  // Takes on the files of an earlier clone.
  void roll_back(const MemoryStore& earlier);

 private:
  class File;
  class Draft;
  class Pin;
  // Content is immutable, so that clones can share it. A poke swaps the pointer in the inode.
  using Inode = std::shared_ptr<const Bytes>;
  using InodePtr = std::shared_ptr<Inode>;

  struct Names {
    std::map<std::string, InodePtr> current;
    // What each name durably is, then all that it has been since. Null stands for no file.
    std::map<std::string, std::vector<InodePtr>> unflushed;
    // Of the files that got their name before all their content was flushed.
    std::map<std::string, size_t> flushed_sizes;

    const InodePtr& find(const std::string& name) const;
    void set(const std::string& name, const InodePtr& inode, bool durable);
  };

  void settle(Lottery& lottery) override FOSTERFS_REQUIRES(mutex_);
  const InodePtr& existing(const std::string& name) const FOSTERFS_REQUIRES(mutex_);
  uint64_t used_locked() const FOSTERFS_REQUIRES(mutex_);
  Names copy_names() const;

  Names names_ FOSTERFS_GUARDED_BY(mutex_);
  std::map<uint64_t, Bytes> drafts_ FOSTERFS_GUARDED_BY(mutex_);
  std::map<std::string, uint64_t> stamps_ FOSTERFS_GUARDED_BY(mutex_);
  std::multiset<std::string> pinned_ FOSTERFS_GUARDED_BY(mutex_);
  uint64_t drafts_made_ FOSTERFS_GUARDED_BY(mutex_) = 0;
  std::optional<uint64_t> capacity_ FOSTERFS_GUARDED_BY(mutex_);
  bool fail_publish_late_ FOSTERFS_GUARDED_BY(mutex_) = false;
};

}  // namespace fosterfs::testing
