#include "fs/txn/staging_store.h"

#include <list>
#include <utility>

#include "src/base/aligned_buffer.h"

namespace fosterfs::txn {
namespace {

using posix::Extent;
using posix::Inode;
using posix::Kind;
using posix::ParsedKey;

// Each range of inode numbers is twice the last, so that small transactions waste few and the
// header of a large one stays small.
constexpr uint64_t kFirstNumbers = 16;

}  // namespace

// Turns the batch of a request in the view into one for the volume.
class StagingStore::Translation {
 public:
  Translation(StagingStore& view, Batch& request) : view_(view), request_(request) {
    out_.emplace(urgency());
  }

  void run() {
    // The pages of a request belong to one file.
    bool pages_are_direct = true;
    for (const auto& [key, change] : request_.keys()) {
      const ParsedKey parsed(key);
      if (view_.is_direct(key)) {
        change.value ? out_->put(key, *change.value, change.fresh_refs) : out_->erase(key);
      } else if (parsed.kind == Kind::kExtent) {
        pages_are_direct = false;
        stage_extent(key, change);
      } else if (parsed.kind == Kind::kInode) {
        stage_inode(key, change.value.value_or(Bytes()));
      } else if (change.value || store().get(key)) {
        out_->put(staged_key(view_.id_, key), Staged::of(change.value).encode());
      } else {
        out_->erase(staged_key(view_.id_, key));
      }
    }
    if (pages_are_direct) out_->take_pages(request_);
    out_->take_claims(request_);
    out_->count_inodes(request_.inode_change());
    store().commit(std::move(*out_));
  }

  bool is_half_done() const { return half_done_; }

 private:
  Store& store() const { return view_.below(); }

  // To delete a file of the volume in a view frees nothing yet, and takes space for the records.
  Urgency urgency() const {
    const auto is_own = [&](const auto& change) {
      return view_.owns(ParsedKey(change.first).inode);
    };
    return request_.urgency() == Urgency::kFreesSpace &&
                   std::ranges::any_of(request_.keys(), is_own)
               ? Urgency::kFreesSpace
               : Urgency::kOrdinary;
  }

  // Cookies come from the volume's own record of a directory, so that no two views share one.
  void stage_inode(const Key& key, const Bytes& value) {
    const InodeId id = ParsedKey(key).inode;
    std::optional<Inode> current = posix::find_inode(store(), id);
    if (!current) fail(ESTALE, "inode {} does not exist", id);
    const uint64_t next_cookie = Inode::decode(id, value).next_cookie;
    if (next_cookie > current->next_cookie) {
      current->next_cookie = next_cookie;
      out_->put(key, current->encode());
    }
    out_->put(staged_key(view_.id_, key), Staged::of(value, current->encode()).encode());
  }

  void stage_extent(const Key& key, const Batch::KeyChange& change) {
    // The view's own pages may lie between others, and so make more runs than the request has.
    if (out_->freed().size() + Extent::kPages > Batch::kMaxFreedRanges) {
      store().commit(std::move(*out_));
      out_.emplace(urgency());
      half_done_ = true;
    }
    Patch patch = view_.overlay_.find(key).value_or(Staged{}).patch();
    const Extent shared = extent_from(store().get(key));
    const Extent wanted = extent_from(change.value);
    std::vector<size_t> to_copy;
    for (size_t slot = 0; slot < Extent::kPages; ++slot) {
      const PageId before = (patch.has(slot) ? patch.extent : shared).refs[slot].page;
      if (wanted.refs[slot].page != before) {
        if (patch.has(slot) && before) out_->free_page(patch.extent.refs[slot]);
        patch.set(slot, wanted.refs[slot]);
      }
    }
    for (const size_t offset : change.fresh_refs) {
      const size_t slot = offset / DataRef::kEncodedSize;
      if (!patch.has(slot)) {
        to_copy.push_back(slot);
        continue;
      }
      const Batch::PageWrite& write = write_to(wanted.refs[slot].page);
      out_->write_page(write.current, write.offset, write.bytes);
    }
    copy_on_write(to_copy, wanted, patch);

    std::vector<size_t> fresh_refs;
    fresh_refs.reserve(change.fresh_refs.size());
    for (const size_t offset : change.fresh_refs) {
      fresh_refs.push_back(patch.offset_of(offset / DataRef::kEncodedSize));
    }
    out_->put(staged_key(view_.id_, key), Staged::of(patch).encode(), std::move(fresh_refs));
  }

  void copy_on_write(const std::vector<size_t>& slots, const Extent& shared, Patch& patch) {
    if (slots.empty()) return;
    PageClaim claim = store().claim_pages(slots.size(), next_page_);
    const std::vector<PageId> pages = claim.pages();
    out_->allocate(std::move(claim));
    next_page_ = pages.back() + 1;
    for (size_t i = 0; i < slots.size(); ++i) {
      const Batch::PageWrite& write = write_to(shared.refs[slots[i]].page);
      const DataRef copy{.page = pages[i]};
      patch.set(slots[i], copy);
      if (write.bytes.size() == kPageSize) {
        out_->write_page(copy, 0, write.bytes);
        continue;
      }
      const MutableBytes page = buffers_.emplace_back(kPageSize).bytes();
      store().read_pages({&write.current, 1}, page);
      copy_bytes(write.bytes, page.subspan(write.offset));
      out_->write_page(copy, 0, page);
    }
  }

  // The writes are mostly in the order in which they are asked for.
  const Batch::PageWrite& write_to(PageId page) {
    const std::vector<Batch::PageWrite>& writes = request_.page_writes();
    for (size_t tried = 0; writes[next_write_].current.page != page; ++tried) {
      FOSTERFS_CHECK(tried < writes.size());
      next_write_ = (next_write_ + 1) % writes.size();
    }
    return writes[next_write_];
  }

  StagingStore& view_;
  Batch& request_;
  std::optional<Batch> out_;
  std::list<AlignedBuffer> buffers_;
  PageId next_page_;
  size_t next_write_ = 0;
  bool half_done_ = false;
};

bool StagingStore::owns(InodeId inode) const {
  const MutexLock guard(mutex_);
  return header_.owns(inode);
}

Header StagingStore::header() const {
  const MutexLock guard(mutex_);
  return header_;
}

// Orphan records are always staged, or the volume would act on them.
bool StagingStore::is_direct(KeyView key) const {
  const ParsedKey parsed(key);
  return parsed.inode == posix::kNoInode ? !is_orphan(parsed) : owns(parsed.inode);
}

// The header is committed before any batch that uses a number from it.
InodeId StagingStore::new_number() {
  const MutexLock guard(number_mutex_);
  if (unused_.first == unused_.end) {
    Header header = this->header();
    const uint64_t count = kFirstNumbers << header.made.size();
    const InodeId first = trunk_.new_numbers(count);
    header.made.push_back({first, first + count});
    Batch batch;
    batch.put(header_key(id_), header.encode());
    below().commit(std::move(batch));
    unused_ = header.made.back();
    const MutexLock header_guard(mutex_);
    header_ = std::move(header);
  }
  return std::exchange(unused_.first, unused_.first + 1);
}

std::optional<Bytes> StagingStore::get(KeyView key) {
  if (is_direct(key)) return below().get(key);
  std::optional<Bytes> current = below().get(key);
  reads_.note_get(key, current);
  // The volume may be taking apart a file that has lost its last name.
  if (const ParsedKey parsed(key);
      parsed.kind == Kind::kInode && current && Inode::decode(parsed.inode, *current).links == 0) {
    return std::nullopt;
  }
  const std::optional<Staged> staged = overlay_.find(key);
  return staged ? overlay_.apply(key, *staged, std::move(current)) : current;
}

void StagingStore::scan(KeyView from, KeyView to, Visitor visit) {
  if (is_direct(from)) return below().scan(from, to, visit);
  reads_.note_scan(below(), from);
  overlay_.scan(from, to, visit);
}

void StagingStore::commit(Batch batch) {
  const posix::ContextScope may_take_two_batches(nullptr);
  Translation translation(*this, batch);
  try {
    translation.run();
  } catch (...) {
    if (translation.is_half_done()) broken_ = true;
    throw;
  }
}

}  // namespace fosterfs::txn
