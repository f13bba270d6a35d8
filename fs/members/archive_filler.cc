// The archive takes the log from a boundary on, and then all dirty pages are written. So a page
// that changes after that has an image in the archived log (rule D6), and the walk needs no locks:
// it may skip whatever changes under it. A commit moves pointers and leaves their pages unchanged,
// so the walk comes back to those keys.
#include "fs/members/archive_filler.h"

#include "archive/mend/base_builder.h"
#include "fs/engine/verifier.h"
#include "src/base/error.h"

namespace fosterfs {
namespace {

constexpr uint64_t kStepBytes = 2 * kMiB;
constexpr unsigned kMaxFailures = 3;

}  // namespace

struct ArchiveFiller::Work {
  explicit Work(TreeStore& watched) : store(watched) { store.watch_moves(true); }
  Work(const Work&) = delete;
  Work& operator=(const Work&) = delete;
  ~Work() { store.watch_moves(false); }

  TreeStore& store;
  ArchiveMember::Pointer archive;
  std::optional<archive::BaseBuilder> builder;
  std::optional<TreeId> tree = TreeId::kFiles;  // none once both are walked
  Key next;
  uint64_t lost = 0;
};

ArchiveFiller::ArchiveFiller(const PageContext& context, restore::PageReader& reader,
                             TreeStore& store, LogKeeper& keeper, wal::Membership& membership,
                             DataMember& data, ArchiveMember& archive, const Runtime& runtime,
                             RefFinder find_refs)
    : context_(context),
      reader_(reader),
      store_(store),
      keeper_(keeper),
      membership_(membership),
      data_(data),
      archive_(archive),
      clock_(runtime.clock),
      events_(runtime.events),
      find_refs_(find_refs) {}
ArchiveFiller::~ArchiveFiller() = default;

bool ArchiveFiller::is_wanted() const {
  if (!is_able() || !context_.log.writable()) return false;
  const bool has_all_pages = work_ && !work_->tree;
  if (!has_all_pages && data_.status().state != MemberState::kCurrent) return false;
  if (archive_.state() == MemberState::kRestoring) return true;
  const auto archive = archive_.get();
  if (!archive || failures_ >= kMaxFailures) return false;
  return work_ || (!archive_.stall() && archive->has_damage() && archive->marks().empty());
}

bool ArchiveFiller::step() {
  const MutexLock lock(mutex_);
  if (work_ && work_->archive != archive_.get()) work_.reset();
  if (!is_wanted()) {
    work_.reset();
    return false;
  }
  try {
    if (!work_) {
      work_ = begin();
    } else if (!advance(*work_)) {
      work_.reset();
      failures_ = 0;
    }
    return true;
  } catch (const Error& error) {
    work_.reset();
    if (++failures_ >= kMaxFailures && archive_.state() == MemberState::kRestoring) {
      failures_ = 0;
      archive_.give_up(error.what());
    }
    throw;
  }
}

std::unique_ptr<ArchiveFiller::Work> ArchiveFiller::begin() {
  auto work = std::make_unique<Work>(store_);
  const Superblock volume = membership_.for_member(Role::kArchive);
  if (archive_.state() == MemberState::kCurrent) {
    work->archive = archive_.require();
    work->builder.emplace(*work->archive, work->archive->end(), volume);
    if (!work->archive->marks().empty()) return nullptr;  // one came just before the builder did
    events_.report(Severity::kWarning, "mending the archive from the data device");
  } else {
    work->archive = archive_.begin_afresh();
    if (!work->archive) return nullptr;
    keeper_.between_checkpoints([&] {
      const Lsn start = context_.log.close_block().lsn;
      context_.log.flush_all();
      work->builder.emplace(*work->archive, start, volume);
      archive_.attach(work->archive);
    });
  }
  keeper_.clean_all();
  const SpaceUsage usage = store_.usage();
  done_bytes_ = 0;
  total_bytes_ = (usage.total_pages - usage.free_pages) * kPageSize;
  return work;
}

bool ArchiveFiller::advance(Work& work) {
  if (work.builder->step()) return true;
  if (!work.tree) {
    archive_.seeded(work.archive);
    done_bytes_ = total_bytes_.load();
    data_.probe();
    events_.report(work.lost == 0 ? Severity::kInfo : Severity::kError,
                   work.lost == 0 ? "the archive is complete"
                                  : fmt::format("the archive is complete but for {} pages "
                                                "that no member holds",
                                                work.lost));
    return false;
  }
  for (const uint64_t end = done_bytes_ + kStepBytes; work.tree && done_bytes_ < end;) {
    copy_leaf(work);
  }
  copy_moved(work);
  // What seemed lost may have been missed because the device failed.
  context_.log.require_writable();
  if (data_.status().state != MemberState::kCurrent) fail(EIO, "the data device has failed");
  if (work.lost > 0 && archive_.state() == MemberState::kCurrent) {
    failures_ = kMaxFailures;
    fail(EIO,
         "the archive is left unmended, as its history may hold older versions of pages that are "
         "lost; copy those out with -o at=, then replace the archive");
  }
  if (!work.tree) {
    keeper_.archive_all();
    work.builder->finish(clock_.now());
  }
  return true;
}

void ArchiveFiller::copy_leaf(Work& work) {
  std::vector<PageBytes> nodes;
  const Verifier::Leaf leaf =
      Verifier(context_, reader_, store_).verify_leaf(*work.tree, work.next, [&](const Node& node) {
        copy_bytes(node.bytes(), nodes.emplace_back());
      });
  for (const PageBytes& bytes : nodes) {
    add(work, {Node(bytes).id(), PageKind::kTree, Node(bytes).lsn()}, bytes);
  }
  if (leaf.may_return) fail(EIO, "a node cannot be read for now");
  if (leaf.lost) {
    ++work.lost;
  } else if (work.tree == TreeId::kFiles) {
    copy_data(work, Node(leaf.bytes));
  }
  work.next = leaf.end;
  if (!work.next.empty()) return;
  work.tree = work.tree == TreeId::kFiles ? std::optional(TreeId::kFreeSpace) : std::nullopt;
}

void ArchiveFiller::copy_data(Work& work, const Node& leaf) {
  std::vector<std::pair<KeyView, DataRef>> wanted;
  for (size_t slot = leaf.lower_bound(work.next); slot < leaf.count(); ++slot) {
    for (const DataRef& ref : refs_of(leaf.key(slot), leaf.value(slot))) {
      if (ref.lsn) wanted.emplace_back(leaf.key(slot), ref);
    }
  }
  if (wanted.empty()) return;
  const AlignedBuffer buffer(wanted.size() * kPageSize);
  std::vector<PageId> pages;
  std::vector<MutableBytes> targets;
  for (const auto& [key, ref] : wanted) {
    targets.push_back(buffer.page(pages.size()));
    pages.push_back(ref.page);
  }
  const bool was_read = reader_.read_raw(pages, targets);
  for (size_t i = 0; i < wanted.size(); ++i) {
    const auto& [key, ref] = wanted[i];
    if (was_read && reader_.verify(version_of(ref), targets[i])) {
      add(work, version_of(ref), targets[i]);
    } else {
      copy_suspect(work, key, ref);
    }
  }
}

// Whatever is not yet copied lies ahead of the walk, or under a key that has not been taken here.
void ArchiveFiller::copy_moved(Work& work) {
  for (std::set<Key> keys; !(keys = store_.take_moved_keys()).empty();) {
    for (const Key& key : keys) {
      const std::optional<Bytes> value = store_.get(key);
      for (const DataRef& ref : value ? refs_of(key, *value) : std::vector<DataRef>()) {
        if (ref.lsn) copy_suspect(work, key, ref);
      }
    }
    if (work.tree) return;
  }
}

void ArchiveFiller::copy_suspect(Work& work, KeyView key, const DataRef& ref) {
  const auto is_current = [&] {
    const std::optional<Bytes> value = store_.get(key);
    return value && std::ranges::count(refs_of(key, *value), ref) > 0;
  };
  if (!is_current()) return;
  const AlignedBuffer page(kPageSize);
  try {
    if (!context_.pool.copy_cached(version_of(ref), page.bytes())) {
      reader_.read(version_of(ref), page.bytes());
    }
  } catch (const Error& error) {
    if (!is_current()) return;
    if (!error.is_damage()) throw;
    ++work.lost;
    return;
  }
  add(work, version_of(ref), page.bytes());
}

void ArchiveFiller::add(Work& work, const PageVersion& version, ByteView bytes) {
  work.builder->add(version, bytes);
  total_bytes_ = std::max<uint64_t>(total_bytes_, done_bytes_ += kPageSize);
}

std::vector<DataRef> ArchiveFiller::refs_of(KeyView key, ByteView value) const {
  try {
    return find_refs_(key, value);
  } catch (const Error&) {
    return {};  // a record that makes no sense is for fsck to report
  }
}

}  // namespace fosterfs
