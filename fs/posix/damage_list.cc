#include "fs/posix/damage_list.h"

#include "fs/posix/extent_map.h"
#include "src/base/encoding.h"

namespace fosterfs::posix {
namespace {

constexpr size_t kMaxPagesPerFile = 64;
constexpr size_t kMaxSavedPagesPerFile = 4;
constexpr size_t kMaxSavedBytes = 2048;

}  // namespace

DamageList::DamageList(InodeTable& table) : table_(table), store_(table.store()) {
  try {
    saved_ = store_.get(damage_key()).value_or(Bytes());
    files_ = decode(saved_);
  } catch (const Error&) {
    return;  // Reads and scrubs find the damage again.
  }
}

Bytes DamageList::encode(const List& files) {
  Bytes value;
  for (const auto& [id, file] : files) {
    const size_t before = value.size();
    const size_t count = std::min(file.pages.size(), kMaxSavedPagesPerFile);
    Encoder out(value);
    out.varint(id.value()).varint(file.name.directory.value()).varint(file.name.cookie);
    out.u8(file.records ? 1 : 0).u8(count);
    auto page = file.pages.begin();
    for (size_t i = 0; i < count; ++i, ++page) out.varint(page->first).varint(page->second.value());
    if (value.size() > kMaxSavedBytes) {
      value.resize(before);
      break;
    }
  }
  return value;
}

DamageList::List DamageList::decode(ByteView value) {
  List files;
  for (Decoder in(value, "list of damaged files"); !in.done();) {
    File& file = files[InodeId(in.varint())];
    file.name = {InodeId(in.varint()), in.varint()};
    file.records = in.u8() != 0;
    for (size_t count = in.u8(); count > 0; --count) {
      const uint64_t page = in.varint();
      file.pages[page] = Lsn(in.varint());
    }
  }
  return files;
}

void DamageList::note(InodeId id, FunctionRef<void(File&)> update) {
  const MutexLock guard(mutex_);
  if (files_.size() >= kMaxFiles && !files_.contains(id)) return;
  File& file = files_[id];
  if (file.stale) file = {};
  update(file);
}

void DamageList::note_page(InodeId id, uint64_t page, const DataRef& ref) {
  note(id, [&](File& file) {
    // Files are mostly overwritten from the start on, so the last pages tell best.
    file.pages[page] = ref.lsn;
    if (file.pages.size() > kMaxPagesPerFile) file.pages.erase(file.pages.begin());
  });
}

void DamageList::note_records(InodeId id) {
  note(id, [](File& file) { file.records = true; });
}

void DamageList::note_inode(InodeId directory, const Entry& entry) {
  note(entry.inode, [&](File& file) { file.name = {directory, entry.cookie}; });
}

bool DamageList::test_page(InodeId id, uint64_t page, FunctionRef<void(const DataRef&)> test) {
  const InodeLock lock(table_.locks(), id, Access::kRead);
  DataRef ref;
  try {
    const std::optional<Inode> inode = find_inode(store_, id);
    if (inode && (inode->links > 0 || table_.lookups().referenced(id))) {
      ref = ExtentMap(store_, *inode).visible(page);
    }
  } catch (const Error&) {
    return true;  // Nothing can read the page. The lost records are noted by whoever meets them.
  }
  try {
    if (ref.lsn) test(ref);
    return true;
  } catch (const Error&) {
    note_page(id, page, ref);
    return false;
  }
}

void DamageList::begin_survey() {
  const MutexLock guard(mutex_);
  for (auto& [id, file] : files_) file.stale = true;
}

void DamageList::end_survey() {
  const MutexLock guard(mutex_);
  std::erase_if(files_, [](const auto& item) { return item.second.stale; });
}

// Without the inode's lock, since a status must not wait for a write. What cannot be read, or is
// caught in the midst of a change, stays listed.
bool DamageList::is_damaged(InodeId id, const File& file) try {
  if (file.name.directory) {
    const std::optional<Entry> entry = find_entry(store_, file.name.directory, file.name.cookie);
    return entry && entry->inode == id;
  }
  const std::optional<Inode> inode = find_inode(store_, id);
  if (!inode || inode->links == 0) return false;
  if (file.records) return true;
  ExtentMap map(store_, *inode);
  return std::any_of(file.pages.begin(), file.pages.end(),
                     [&](const auto& page) { return map.visible(page.first).lsn == page.second; });
} catch (const Error&) {
  return true;
}

DamageList::List DamageList::prune() {
  List files;
  {
    const MutexLock guard(mutex_);
    files = files_;
  }
  std::erase_if(files, [this](const auto& item) {
    if (is_damaged(item.first, item.second)) return false;
    const MutexLock guard(mutex_);
    const auto found = files_.find(item.first);
    if (found != files_.end() && found->second == item.second) files_.erase(found);
    return true;
  });
  return files;
}

std::vector<std::string> DamageList::paths() {
  const List files = prune();
  std::map<InodeId, Slot> known;
  for (const auto& [id, file] : files) {
    if (file.name.directory) known[id] = file.name;
  }
  std::vector<std::string> found;
  found.reserve(files.size());
  for (const auto& [id, file] : files) found.push_back(path_of(store_, id, known));
  return found;
}

void DamageList::save() {
  const MutexLock guard(save_mutex_);
  Bytes value = encode(prune());
  if (value == saved_ || store_.must_wait(Urgency::kFreesSpace)) return;
  try {
    Batch batch(Urgency::kFreesSpace);
    value.empty() ? batch.erase(damage_key()) : batch.put(damage_key(), value);
    store_.commit(std::move(batch));
    saved_ = std::move(value);
  } catch (const Error&) {
    return;  // The volume is read-only or full, or the record's own leaf is lost.
  }
}

}  // namespace fosterfs::posix
