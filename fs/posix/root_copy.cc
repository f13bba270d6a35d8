#include "fs/posix/root_copy.h"

#include "fs/posix/waiting.h"
#include "fs/posix/xattrs.h"

namespace fosterfs::posix {

RootSummary RootCopy::get() const {
  const MutexLock guard(mutex_);
  return summary_;
}

void RootCopy::update(const Inode& root) try {
  const ContextScope taken_effect(nullptr);
  RootSummary summary{root.attributes(), load_access_acl(store_, root), true};
  const MutexLock guard(mutex_);
  summary_ = std::move(summary);
} catch (const std::exception&) {
  mark_outdated();
}

void RootCopy::reload() try {
  const ContextScope taken_effect(nullptr);
  const std::optional<Inode> root = find_inode(store_, kRootInode);
  root ? update(*root) : mark_outdated();
} catch (const std::exception&) {
  mark_outdated();
}

void RootCopy::mark_outdated() {
  const MutexLock guard(mutex_);
  summary_.current = false;
}

}  // namespace fosterfs::posix
