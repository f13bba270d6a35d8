#include "tests/support/memory_store.h"

#include <utility>

namespace fosterfs::testing {

class MemoryStore::File final : public StoredFile {
 public:
  File(MemoryStore& store, std::string name, InodePtr inode)
      : store_(store), name_(std::move(name)), inode_(std::move(inode)), size_((*inode_)->size()) {}

  uint64_t size() const override { return size_; }

  void read(uint64_t offset, MutableBytes into) const override {
    const Access access =
        store_.begin({.kind = IoKind::kRead, .offset = offset, .size = into.size(), .name = name_});
    const MutexLock lock(store_.mutex_);
    store_.admit(access);
    store_.require_power();
    const ByteView content = **inode_;
    if (offset > content.size() || into.size() > content.size() - offset) {
      fail(kDamaged, "{}/{} ends before the {} bytes at offset {}", store_.path_, name_,
           into.size(), offset);
    }
    copy_bytes(content.subspan(offset, into.size()), into);
  }

 private:
  MemoryStore& store_;
  const std::string name_;
  const InodePtr inode_;
  const uint64_t size_;
};

class MemoryStore::Draft final : public FileDraft {
 public:
  Draft(MemoryStore& store, uint64_t id, Access created)
      : store_(store), id_(id), created_(created) {}

  ~Draft() override {
    const MutexLock lock(store_.mutex_);
    if (store_.powered_ && store_.boots_ == created_.boot) store_.drafts_.erase(id_);
  }

  void append(ByteView bytes) override {
    store_.begin({.kind = IoKind::kWrite, .offset = size_, .size = bytes.size()});
    const MutexLock lock(store_.mutex_);
    store_.admit(created_);
    store_.require_power();
    if (store_.capacity_ && store_.used_locked() + bytes.size() > *store_.capacity_) {
      fail(ENOSPC, "cannot write to {}: {}", store_.path_, describe_errno(ENOSPC));
    }
    Bytes& draft = content();
    draft.resize(size_ + bytes.size());
    copy_bytes(bytes, MutableBytes(draft).subspan(size_));
    size_ += bytes.size();
    settle_removals_for_room();
  }

  // No disk reuses the space of a file that a power cut could still bring back.
  void settle_removals_for_room() FOSTERFS_REQUIRES(store_.mutex_) {
    if (!store_.capacity_) return;
    auto& unflushed = store_.names_.unflushed;
    const auto is_removal = [](const auto& entry) {
      return entry.second.front() && !entry.second.back();
    };
    uint64_t held = store_.used_locked();
    for (const auto& entry : unflushed) {
      if (is_removal(entry)) held += (*entry.second.front())->size();
    }
    if (held > *store_.capacity_) std::erase_if(unflushed, is_removal);
  }

 private:
  // The three steps of a publish are one I/O to a hook, which may stop it on either side of the
  // naming.
  void flush_content() override { flushed_size_ = size_; }

  void set_name(const std::string& name) override {
    store_.begin({.kind = IoKind::kPublish, .size = size_, .durable = true, .name = name});
    const MutexLock lock(store_.mutex_);
    store_.admit(created_);
    const auto inode = std::make_shared<Inode>(std::make_shared<const Bytes>(std::move(content())));
    store_.drafts_.erase(id_);
    store_.names_.set(name, inode, false);
    store_.stamps_[name] = id_;
    if (flushed_size_ < size_) store_.names_.flushed_sizes[name] = flushed_size_;
    name_ = name;
  }

  void flush_name() override {
    const MutexLock lock(store_.mutex_);
    const bool fails = std::exchange(store_.fail_publish_late_, false);
    store_.admit(created_);
    store_.require_power();
    if (fails) fail(EIO, "cannot flush {}: {}", store_.path_, describe_errno(EIO));
    store_.names_.unflushed.erase(name_);
  }

  Bytes& content() FOSTERFS_REQUIRES(store_.mutex_) {
    const auto found = store_.drafts_.find(id_);
    if (found == store_.drafts_.end()) fail(ENOENT, "a draft in {} is gone", store_.path_);
    return found->second;
  }

  MemoryStore& store_;
  const uint64_t id_;
  const Access created_;
  uint64_t size_ = 0;
  uint64_t flushed_size_ = 0;
  std::string name_;
};

const MemoryStore::InodePtr& MemoryStore::Names::find(const std::string& name) const {
  static const InodePtr kNone;
  const auto found = current.find(name);
  return found == current.end() ? kNone : found->second;
}

void MemoryStore::Names::set(const std::string& name, const InodePtr& inode, bool durable) {
  if (durable) {
    unflushed.erase(name);
  } else {
    std::vector<InodePtr>& versions = unflushed[name];
    if (versions.empty()) versions.push_back(find(name));
    versions.push_back(inode);
  }
  if (inode) {
    current[name] = inode;
  } else {
    current.erase(name);
  }
}

const MemoryStore::InodePtr& MemoryStore::existing(const std::string& name) const {
  const InodePtr& inode = names_.find(name);
  if (!inode) fail(ENOENT, "cannot open {}/{}: {}", path_, name, describe_errno(ENOENT));
  return inode;
}

std::vector<std::string> MemoryStore::list() {
  const Access access = begin({.kind = IoKind::kList});
  const MutexLock lock(mutex_);
  admit(access);
  require_power();
  std::vector<std::string> names;
  names.reserve(names_.current.size());
  for (const auto& [name, inode] : names_.current) names.push_back(name);
  return names;
}

std::vector<FileStatus> MemoryStore::examine() {
  const Access access = begin({.kind = IoKind::kList});
  const MutexLock lock(mutex_);
  admit(access);
  require_power();
  std::vector<FileStatus> files;
  files.reserve(names_.current.size());
  for (const auto& [name, inode] : names_.current) {
    const auto stamp = stamps_.find(name);
    files.push_back({name, (*inode)->size(), stamp == stamps_.end() ? 0 : stamp->second});
  }
  return files;
}

std::unique_ptr<StoredFile> MemoryStore::open(const std::string& name) {
  const Access access = begin({.kind = IoKind::kOpen, .name = name});
  const MutexLock lock(mutex_);
  admit(access);
  require_power();
  return std::make_unique<File>(*this, name, existing(name));
}

std::unique_ptr<FileDraft> MemoryStore::create() {
  const Access access = begin({.kind = IoKind::kCreate});
  const MutexLock lock(mutex_);
  admit(access);
  drafts_.try_emplace(++drafts_made_);
  require_power();
  return std::make_unique<Draft>(*this, drafts_made_, access);
}

class MemoryStore::Pin final : public FilePin {
 public:
  Pin(MemoryStore& store, std::vector<std::string> names)
      : store_(store), names_(std::move(names)) {
    const MutexLock lock(store_.mutex_);
    store_.pinned_.insert(names_.begin(), names_.end());
  }

  ~Pin() override {
    const MutexLock lock(store_.mutex_);
    for (const std::string& name : names_) store_.pinned_.erase(store_.pinned_.find(name));
  }

 private:
  MemoryStore& store_;
  const std::vector<std::string> names_;
};

std::unique_ptr<FilePin> MemoryStore::pin(const std::vector<std::string>& names) {
  return std::make_unique<Pin>(*this, names);
}

uint64_t MemoryStore::available() {
  const MutexLock lock(mutex_);
  return capacity_ ? *capacity_ - std::min(*capacity_, used_locked()) : ~uint64_t{0};
}

void MemoryStore::remove(const std::string& name) {
  const Access access = begin({.kind = IoKind::kRemove, .name = name});
  const MutexLock lock(mutex_);
  admit(access);
  if (pinned_.contains(name)) fail(EBUSY, "{}/{} is being read", path_, name);
  if (names_.find(name)) names_.set(name, nullptr, false);
  stamps_.erase(name);
  require_power();
}

void MemoryStore::recover() {
  const Access access = begin({.kind = IoKind::kRecover, .durable = true});
  const MutexLock lock(mutex_);
  admit(access);
  require_power();
  drafts_.clear();
  names_.unflushed.clear();
}

void MemoryStore::settle(Lottery& lottery) {
  for (const auto& [name, versions] : std::exchange(names_.unflushed, {})) {
    names_.set(name, versions[lottery.pick(versions.size())], true);
  }
  for (const auto& [name, size] : std::exchange(names_.flushed_sizes, {})) {
    const InodePtr& inode = names_.find(name);
    if (!inode || lottery.pick(2) == 1) continue;
    *inode = std::make_shared<const Bytes>(to_bytes(ByteView(**inode).first(size)));
  }
}

void MemoryStore::set_capacity(uint64_t bytes) {
  const MutexLock lock(mutex_);
  capacity_ = bytes;
}

uint64_t MemoryStore::used_locked() const {
  uint64_t bytes = 0;
  for (const auto& [name, inode] : names_.current) bytes += (*inode)->size();
  for (const auto& [id, content] : drafts_) bytes += content.size();
  return bytes;
}

uint64_t MemoryStore::used() const {
  const MutexLock lock(mutex_);
  return used_locked();
}

size_t MemoryStore::drafts() const {
  const MutexLock lock(mutex_);
  return drafts_.size();
}

void MemoryStore::fail_next_publish_late() {
  const MutexLock lock(mutex_);
  fail_publish_late_ = true;
}

Bytes MemoryStore::peek(const std::string& name) const {
  const MutexLock lock(mutex_);
  return **existing(name);
}

void MemoryStore::poke(const std::string& name, ByteView content) {
  const MutexLock lock(mutex_);
  InodePtr inode = names_.find(name);
  if (!inode) inode = std::make_shared<Inode>();
  *inode = std::make_shared<const Bytes>(to_bytes(content));
  names_.set(name, inode, true);
}

void MemoryStore::flip_bit(const std::string& name, uint64_t offset) {
  Bytes content = peek(name);
  content.at(offset) ^= 1;
  poke(name, content);
}

// The copy has inodes of its own, so that a poke reaches one store only.
MemoryStore::Names MemoryStore::copy_names() const {
  const MutexLock lock(mutex_);
  Names copy = names_;
  for (auto& [name, inode] : copy.current) inode = std::make_shared<Inode>(*inode);
  for (auto& [name, versions] : copy.unflushed) {
    for (InodePtr& inode : versions) {
      if (inode) inode = std::make_shared<Inode>(*inode);
    }
  }
  return copy;
}

std::shared_ptr<MemoryStore> MemoryStore::clone() const {
  auto copy = std::make_shared<MemoryStore>(path_);
  copy->roll_back(*this);
  return copy;
}

void MemoryStore::roll_back(const MemoryStore& earlier) {
  Names names = earlier.copy_names();
  const MutexLock lock(mutex_);
  names_ = std::move(names);
}

}  // namespace fosterfs::testing
