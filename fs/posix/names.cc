#include "fs/posix/names.h"

#include "fs/engine/store/lost_keys.h"
#include "fs/posix/content_editor.h"
#include "fs/posix/entries.h"
#include "fs/posix/paths.h"
#include "fs/posix/xattrs.h"

namespace fosterfs::posix {
namespace {

bool is_dots(std::string_view name) { return name == "." || name == ".."; }

void require_valid(std::string_view name) {
  if (name.size() > kMaxNameSize) fail(ENAMETOOLONG, "a name exceeds {} bytes", kMaxNameSize);
  if (name.empty()) fail(ENOENT, "a name is empty");
  if (!is_valid_name(name)) fail(EINVAL, "a name is \".\" or \"..\", or holds a slash or a NUL");
}

[[noreturn]] void fail_missing(const Place& place) {
  fail(ENOENT, "no such name in directory inode {}", place.directory);
}

[[noreturn]] void fail_existing(const Place& place) {
  fail(EEXIST, "the name exists in directory inode {}", place.directory);
}

void require_live_directory(const Inode& inode) {
  require_directory(inode);
  if (inode.links == 0) fail(ENOENT, "directory inode {} has been removed", inode.id);
}

// Only rmdir or a directory removes a directory, and they remove nothing else.
void require_kind(const Inode& victim, bool directory) {
  if (directory) {
    require_directory(victim);
  } else if (victim.is_directory()) {
    fail(EISDIR, "inode {} is a directory", victim.id);
  }
}

// Deletes a name, and returns its inode. Of a file whose inode record is lost, only the name can
// go. A lost directory stays, as nothing tells whether it is empty.
Inode* delete_name(Edit& edit, Inode& directory, const Entry& entry, bool expect_directory) {
  Inode* victim = nullptr;
  try {
    victim = &edit.inode(entry);
  } catch (const LostKeys& error) {
    if (!error.lasting() || entry.type == S_IFDIR || expect_directory) throw;
    erase_entry(edit, directory, entry);
    return nullptr;
  }
  require_kind(*victim, expect_directory);
  delete_entry(edit, directory, entry, *victim);
  return victim;
}

InodeId inode_of(const std::optional<Entry>& entry) { return entry ? entry->inode : InodeId(); }

}  // namespace

std::optional<Entry> Names::find(const Place& place) {
  require_valid(place.name);
  std::optional<Entry> entry = find_entry(store_, place.directory, place.name);
  if (!entry) require_directory(table_.load(place.directory));
  return entry;
}

std::optional<Entry> Names::find_to_change(const Place& place) {
  table_.outdated_names().require_current(place.directory, place.name);
  return find(place);
}

// The lock keeps the name, and so the inode, until the lookup is counted.
std::optional<Attributes> Names::lookup(const Place& place) {
  const InodeLock lock(table_.locks(), place.directory, Access::kRead);
  if (is_dots(place.name)) {
    Inode inode = table_.load(place.directory);
    if (place.name == "..") {
      require_directory(inode);
      if (inode.links == 0) return std::nullopt;
      if (inode.id != kRootInode) inode = table_.load(inode.parent);
    }
    table_.lookups().add(inode.id);
    return inode.attributes();
  }
  table_.outdated_names().note_lookup(place.directory, place.name);
  const std::optional<Entry> entry = find(place);
  if (!entry) return std::nullopt;
  PendingLookup lookup(table_.lookups(), entry->inode);
  const Attributes found = attributes_of(place.directory, *entry);
  lookup.keep();
  return found;
}

Attributes Names::attributes_of(InodeId directory, const Entry& entry) {
  try {
    return table_.load(entry).attributes();
  } catch (const LostKeys& error) {
    if (!error.lasting()) throw;
    damage_.note_inode(directory, entry);
    return {.inode = entry.inode, .mode = entry.type, .links = 1, .lost = true};
  }
}

void Names::commit_deletion(Edit& edit, Inode* victim) {
  victim != nullptr ? reclaimer_.commit_unlink(edit, *victim) : edit.commit();
}

Inode& Names::directory_for_new_name(Edit& edit, const Place& place) {
  if (is_dots(place.name)) fail_existing(place);
  require_valid(place.name);
  Inode& directory = edit.inode(place.directory);
  require_live_directory(directory);
  table_.outdated_names().require_current(place.directory, place.name);
  if (find_entry(store_, place.directory, place.name)) fail_existing(place);
  return directory;
}

// Nobody can learn of the new inode while the directory is locked, so it needs no lock of its own.
Attributes Names::create(const Place& place, const NewInode& wanted) {
  const InodeLock lock(table_.locks(), place.directory, Access::kWrite);
  Edit edit(table_);
  Inode& directory = directory_for_new_name(edit, place);
  Inode& inode = edit.create(directory, wanted.mode, wanted.owner);
  inherit_acls(edit, directory, inode, wanted.umask);
  inode.device = wanted.device;
  inode.size = wanted.target.size();
  stage_inline(edit.batch(), inode, as_bytes(wanted.target));
  add_entry(edit, directory, place.name, inode);
  edit.commit();
  table_.lookups().add(inode.id);
  return inode.attributes();
}

Attributes Names::create_unnamed(InodeId directory, const NewInode& wanted) {
  // The new number is above the directory's, so the two locks are in order.
  const InodeLock directory_lock(table_.locks(), directory, Access::kRead);
  const Inode parent = table_.load(directory);
  require_directory(parent);
  Edit edit(table_);
  Inode& inode = edit.create(parent, wanted.mode, wanted.owner);
  inherit_acls(edit, parent, inode, wanted.umask);
  // The reclaimer must not find the orphan record before the lookup is counted.
  const InodeLock lock(table_.locks(), inode.id, Access::kWrite);
  edit.batch().put(unlinked_key(inode.id), {});
  edit.commit();
  table_.lookups().add(inode.id);
  table_.lookups().watch(inode.id);
  return inode.attributes();
}

Attributes Names::link(InodeId id, const Place& place) {
  const LockSet locks(table_.locks(), {id, place.directory});
  Edit edit(table_);
  Inode& directory = directory_for_new_name(edit, place);
  Inode& inode = edit.inode(id);
  if (inode.is_directory()) fail(EPERM, "directory inode {} cannot have another name", id);
  if (inode.links == 0) edit.batch().erase(unlinked_key(id));
  add_entry(edit, directory, place.name, inode);
  edit.commit();
  table_.lookups().add(id);
  return inode.attributes();
}

void Names::remove(const Place& place, bool expect_directory) {
  LockSet locks(table_.locks(), {place.directory});
  std::optional<Entry> entry;
  do {
    entry = find_to_change(place);
  } while (!locks.extend({inode_of(entry)}));
  if (!entry) fail_missing(place);

  Edit edit(table_, Urgency::kFreesSpace);
  commit_deletion(edit, delete_name(edit, edit.inode(place.directory), *entry, expect_directory));
}

// Looking for the target costs a descent, which is worth it only if it can spare a wait.
Urgency Names::urgency_of_rename(const Place& to, const RenameOptions& options) {
  const bool replaces = options.mode == RenameMode::kReplace && !options.whiteout &&
                        store_.must_wait(Urgency::kOrdinary) && is_valid_name(to.name) &&
                        find_entry(store_, to.directory, to.name);
  return replaces ? Urgency::kFreesSpace : Urgency::kOrdinary;
}

void Names::rename(const Place& from, const Place& to, const RenameOptions& options) {
  if (options.mode == RenameMode::kExchange && options.whiteout) {
    fail(EINVAL, "an exchange cannot leave a whiteout");
  }
  if (from.directory == to.directory) {
    lock_and_rename(from, to, options);
  } else {
    const InodeLock ancestry(table_.locks(), kAncestry, Access::kWrite);
    lock_and_rename(from, to, options);
  }
}

void Names::lock_and_rename(const Place& from, const Place& to, const RenameOptions& options) {
  LockSet locks(table_.locks(), {from.directory, to.directory});
  std::optional<Entry> source;
  std::optional<Entry> target;
  do {
    source = find_to_change(from);
    target = find_to_change(to);
  } while (!locks.extend({inode_of(source), inode_of(target)}));

  if (!source) fail_missing(from);
  if (target && options.mode == RenameMode::kNoReplace) fail_existing(to);
  if (inode_of(target) == source->inode) return;
  if (options.mode != RenameMode::kExchange) {
    move(from, *source, to, target, options.whiteout);
  } else if (target) {
    exchange(from, *source, to, *target);
  } else {
    fail_missing(to);
  }
}

void Names::require_no_cycle(const Entry& moved, const Place& from, const Place& to) {
  if (moved.type != S_IFDIR || from.directory == to.directory) return;
  for_each_ancestor(store_, to.directory, [&](InodeId ancestor) {
    if (ancestor == moved.inode) fail(EINVAL, "directory inode {} would hold itself", ancestor);
    return ancestor != from.directory;
  });
}

void Names::move(const Place& from, const Entry& source, const Place& to,
                 const std::optional<Entry>& target, const std::optional<Owner>& whiteout) {
  Edit edit(table_, target && !whiteout ? Urgency::kFreesSpace : Urgency::kOrdinary);
  Inode& from_directory = edit.inode(from.directory);
  Inode& to_directory = edit.inode(to.directory);
  require_live_directory(to_directory);
  require_no_cycle(source, from, to);
  Inode& moved = edit.inode(source);

  Inode* victim = nullptr;
  std::optional<uint64_t> cookie;
  if (target) {
    cookie = target->cookie;
    victim = delete_name(edit, to_directory, *target, moved.is_directory());
  }
  remove_entry(edit, from_directory, source, moved);
  add_entry(edit, to_directory, to.name, moved, cookie);
  if (whiteout) {
    Inode& device = edit.create(from_directory, S_IFCHR, *whiteout);
    add_entry(edit, from_directory, from.name, device, source.cookie);
  }
  commit_deletion(edit, victim);
}

void Names::exchange(const Place& from, const Entry& source, const Place& to, const Entry& target) {
  require_no_cycle(source, from, to);
  require_no_cycle(target, to, from);
  Edit edit(table_);
  Inode& from_directory = edit.inode(from.directory);
  Inode& to_directory = edit.inode(to.directory);
  Inode& first = edit.inode(source);
  Inode& second = edit.inode(target);
  remove_entry(edit, from_directory, source, first);
  remove_entry(edit, to_directory, target, second);
  add_entry(edit, to_directory, to.name, first, target.cookie);
  add_entry(edit, from_directory, from.name, second, source.cookie);
  edit.commit();
}

}  // namespace fosterfs::posix
