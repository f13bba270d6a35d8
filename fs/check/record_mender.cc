#include "fs/check/record_mender.h"

#include <utility>

#include "fs/posix/content_editor.h"
#include "fs/posix/entries.h"
#include "fs/posix/paths.h"
#include "src/base/error.h"

namespace fosterfs::check {
namespace {

using posix::Entry;
using posix::Inode;
using posix::Kind;
using posix::ParsedKey;

// Numbers above the highest that survives may have been used too, and must not be used again.
constexpr uint64_t kLeaseMargin = 1ULL << 24;

// Whether a record makes no sense. A lost node is damage too, but comes as EIO and is thrown on: no
// record may be erased for what cannot be read.
bool fails(FunctionRef<void()> action) {
  try {
    action();
    return false;
  } catch (const Error& error) {
    if (error.code() != kDamaged) throw;
    return true;
  }
}

bool has_all_xattrs(Store& store, const Inode& inode) {
  uint64_t count = 0;
  size_t size = 0;
  std::string name;
  const bool broken = fails([&] {
    posix::scan_prefix(store, make_key(inode.id, Kind::kXattr), [&](KeyView key, ByteView value) {
      const auto piece = posix::XattrPiece::decode(ParsedKey(key), value);
      if (std::exchange(name, piece.name) != piece.name) ++count, size = 0;
      piece.require_follows(size);
      size += value.size();
      return true;
    });
  });
  return !broken && count == inode.xattrs;
}

}  // namespace

void RecordMender::run() {
  if (!store_.get(posix::inode_key(kRootInode))) make_directory(kRootInode);
  store_.scan({}, {}, [this](KeyView key, ByteView value) {
    if (fails([&] { adopt(key, value); })) erase(Key(key));
    return true;
  });
  if (fails([this] { posix::load_lease(store_); })) {
    put(posix::lease_key(), posix::encode_lease(highest_ + kLeaseMargin));
  }
  for_each_inode([this](const Inode& inode) { inspect(inode); });
  for_each_inode([this](const Inode& inode) {
    if (inode.is_directory()) mend_entries(inode);
  });
  for_each_inode([this](const Inode& inode) { mend_names(inode); });
  for (const InodeId id : remade_) {
    note_(posix::path_of(store_, id) + ": made private, as its owner and mode are lost");
  }

  int64_t inodes = 0;
  for_each_inode([&](const Inode& /*inode*/) { ++inodes; });
  Batch batch(Urgency::kFreesSpace);
  batch.count_inodes(inodes - static_cast<int64_t>(store_.usage().inodes));
  batch.erase(posix::damage_key());
  store_.commit(std::move(batch));
}

// Throws kDamaged for a record that must go.
void RecordMender::adopt(KeyView key, ByteView value) {
  const ParsedKey parsed(key);
  InodeId owner = parsed.inode;
  if (parsed.kind == Kind::kInode) {
    Inode::decode(owner, value);
  } else if (parsed.kind == Kind::kExtent) {
    posix::Extent::decode(value);
  } else if (parsed.kind == Kind::kName || parsed.kind == Kind::kCookie) {
    highest_ = std::max(highest_, Entry::decode(parsed, value).inode);
    if (!store_.get(posix::inode_key(owner))) make_directory(owner);
  } else if (parsed.kind == Kind::kUnlinked || parsed.kind == Kind::kTruncation) {
    owner = InodeId(parsed.number(0, parsed.kind == Kind::kTruncation ? 2 : 1));
  }
  highest_ = std::max(highest_, owner);
  if (owner && !store_.get(posix::inode_key(owner))) fail(kDamaged, "its inode is gone");
}

void RecordMender::make_directory(InodeId id) {
  const Timestamp now = table_.now();
  const Inode directory{.id = id,
                        .ctime = now,
                        .mtime = now,
                        .next_cookie = posix::kFirstCookie,
                        .links = 2,
                        .atime = now,
                        .mode = S_IFDIR | 0700,
                        .owner = owner_};
  erase_all(posix::inode_key(id), make_key(id, Kind::kName));
  put(posix::inode_key(id), directory.encode());
  remade_.push_back(id);
}

void RecordMender::inspect(const Inode& inode) {
  uint64_t pages = 0;
  // Without its cuts, nothing tells which of a file's pages are still its content.
  const bool content_lost = fails([&] {
    posix::load_inline(store_, inode);
    pages = posix::ExtentMap(store_, inode).count_visible(0, posix::kPageLimit);
  });
  if (inode.links == 0 || content_lost) {
    discard(inode.id);
    return;
  }
  const bool xattrs_lost = !has_all_xattrs(store_, inode);
  if (xattrs_lost || pages != inode.pages) displaced_[inode.id] = {pages, xattrs_lost};
}

// The inode record goes first, after which a second run takes the rest for strays.
void RecordMender::discard(InodeId id) {
  const Key truncations = make_key(posix::kNoInode, Kind::kTruncation, {id.value()});
  erase_all(posix::inode_key(id), posix::inode_key(id + 1));
  erase_all(truncations, posix::key_after_prefix(truncations));
  erase(posix::unlinked_key(id));
}

void RecordMender::mend_entries(Inode directory) {
  const Bytes before = directory.encode();
  directory.size = 0;
  directory.links = 2;
  // The index by name first gets what only the other has left.
  for (const Kind kind : {Kind::kCookie, Kind::kName}) {
    posix::scan_prefix(store_, make_key(directory.id, kind), [&](KeyView key, ByteView value) {
      const Entry entry = Entry::decode(ParsedKey(key), value);
      directory.next_cookie = std::max(directory.next_cookie, entry.cookie + 1);
      if (mend_entry(directory.id, entry) && kind == Kind::kName) {
        ++directory.size;
        if (entry.type == S_IFDIR) ++directory.links;
      }
      return true;
    });
  }
  if (directory.encode() != before) put(posix::inode_key(directory.id), directory.encode());
}

// Returns whether the entry stays.
bool RecordMender::mend_entry(InodeId directory, const Entry& entry) {
  std::optional<Inode> child = posix::find_inode(store_, entry.inode);
  const auto displaced = displaced_.find(entry.inode);
  Batch batch(Urgency::kFreesSpace);
  const Key by_name = posix::name_key(directory, entry.name);
  const Key by_cookie = posix::cookie_key(directory, entry.cookie);
  if (!child || displaced != displaced_.end()) {
    batch.erase(by_name);
    batch.erase(by_cookie);
    store_.commit(std::move(batch));
    if (child) {
      displaced->second.name = entry.name;
    } else {
      note_(
          fmt::format("{}: removed, as it is lost", posix::path_of(store_, directory, entry.name)));
    }
    return false;
  }

  if (!store_.get(by_name)) batch.put(by_name, entry.encode_by_name());
  if (!store_.get(by_cookie)) batch.put(by_cookie, entry.encode_by_cookie());
  const Key link = posix::link_key(child->id, directory, entry.cookie);
  if (!child->parent) {
    child->parent = directory;
    child->cookie = entry.cookie;
    batch.put(posix::inode_key(child->id), child->encode());
  } else if ((child->parent != directory || child->cookie != entry.cookie) && !store_.get(link)) {
    batch.put(link, {});
  }
  if (!batch.keys().empty()) store_.commit(std::move(batch));
  return true;
}

void RecordMender::mend_names(Inode inode) {
  const Bytes before = inode.encode();
  const auto names_it = [&](InodeId directory, uint64_t cookie) {
    const std::optional<Entry> entry = posix::find_entry(store_, directory, cookie);
    return entry && entry->inode == inode.id;
  };
  uint32_t names = names_it(inode.parent, inode.cookie) ? 1 : 0;
  posix::scan_prefix(store_, make_key(inode.id, Kind::kLink), [&](KeyView key, ByteView /*value*/) {
    const InodeId directory(ParsedKey(key).number(0, 2));
    const uint64_t cookie = ParsedKey(key).number(1, 2);
    const bool exists = names_it(directory, cookie);
    if (!exists || names == 0) erase(Key(key));
    if (exists && names++ == 0) inode.parent = directory, inode.cookie = cookie;
    return true;
  });

  if (const auto found = displaced_.find(inode.id); found != displaced_.end()) {
    inode.pages = found->second.pages;
    if (found->second.xattrs_lost) {
      erase_all(make_key(inode.id, Kind::kXattr), make_key(inode.id, Kind::kInline));
      inode.xattrs = 0;
    }
  }
  if (!inode.is_directory()) inode.links = names;
  if (names == 0 && inode.id != kRootInode) {
    shelter(inode);
  } else if (inode.encode() != before) {
    put(posix::inode_key(inode.id), inode.encode());
  }
}

void RecordMender::shelter(Inode inode) {
  const InodeId home = lost_and_found();
  const auto displaced = displaced_.find(inode.id);
  const std::string old_name = displaced != displaced_.end() ? displaced->second.name : "";
  std::string name;
  for (int tries = 0; name.empty() || posix::find_entry(store_, home, name); ++tries) {
    name = fmt::format("{}{}{}{}", inode.id, tries > 0 ? fmt::format(".{}", tries) : "",
                       old_name.empty() ? "" : "-", old_name)
               .substr(0, kMaxNameSize);
  }
  posix::Edit edit(table_, Urgency::kFreesSpace);
  inode.parent = {};
  posix::add_entry(edit, edit.inode(home), name, inode);
  edit.batch().put(posix::inode_key(inode.id), inode.encode());
  edit.commit();

  const char* why = "its name is lost";
  if (displaced != displaced_.end()) {
    why = displaced->second.xattrs_lost ? "its extended attributes are lost, and content may be"
                                        : "some of its content is lost, and reads as zeros";
  }
  note_(fmt::format("{}: put here, as {}", posix::path_of(store_, inode.id), why));
}

// A file of that name, or a directory that is not private, is somebody else's.
InodeId RecordMender::lost_and_found() {
  for (std::string name = "lost+found";; name += '+') {
    if (const std::optional<Entry> entry = posix::find_entry(store_, kRootInode, name)) {
      if (table_.load(*entry).mode == (S_IFDIR | 0700)) return entry->inode;
      continue;
    }
    posix::Edit edit(table_, Urgency::kFreesSpace);
    Inode& root = edit.inode(kRootInode);
    Inode& made = edit.create({}, S_IFDIR | 0700, root.owner);
    posix::add_entry(edit, root, name, made);
    edit.commit();
    return made.id;
  }
}

// Each is read afresh, since a visit may change those that follow.
void RecordMender::for_each_inode(FunctionRef<void(const Inode&)> visit) {
  store_.scan(posix::inode_key(kRootInode), {}, [&](KeyView key, ByteView /*value*/) {
    const ParsedKey parsed(key);
    if (parsed.kind != Kind::kInode) return true;
    if (const std::optional<Inode> inode = posix::find_inode(store_, parsed.inode)) visit(*inode);
    return true;
  });
}

void RecordMender::put(Key key, Bytes value) {
  Batch batch(Urgency::kFreesSpace);
  batch.put(std::move(key), std::move(value));
  store_.commit(std::move(batch));
}

void RecordMender::erase(Key key) {
  Batch batch(Urgency::kFreesSpace);
  batch.erase(std::move(key));
  store_.commit(std::move(batch));
}

void RecordMender::erase_all(const Key& from, const Key& to) {
  store_.scan(from, to, [this](KeyView key, ByteView /*value*/) {
    erase(Key(key));
    return true;
  });
}

}  // namespace fosterfs::check
