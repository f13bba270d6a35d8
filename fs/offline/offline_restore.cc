#include "fs/offline/offline_restore.h"

#include "archive/mend/base_builder.h"
#include "fs/history/past.h"
#include "fs/volume/parts.h"
#include "restore/segment_builder.h"
#include "src/base/checksum.h"
#include "src/base/range_set.h"

namespace fosterfs {
namespace {

using Phase = RestoreObserver::Phase;

constexpr size_t kBatchPages = 1024;
constexpr uint64_t kScanPages = 32 * kChunkPages;
// The versions of the restored pages wait in this file of the new archive, as they may be too many
// for memory.
constexpr const char* kListName = "restored-pages";
constexpr size_t kListEntrySize = 25;

// Up to kBatchPages pages, in ascending order.
struct PageBatch {
  MutableBytes next_page() const { return buffer.page(versions.size()); }

  // Neighbours share an operation.
  template <typename Op>
  std::vector<Op> ops() const {
    std::vector<Op> result;
    for (size_t first = 0, end = 0; first < versions.size(); first = end) {
      while (end < versions.size() && versions[end].page == versions[first].page + (end - first))
        ++end;
      result.push_back({versions[first].page.value() * kPageSize,
                        buffer.bytes().subspan(first * kPageSize, (end - first) * kPageSize)});
    }
    return result;
  }

  const AlignedBuffer buffer{kBatchPages * kPageSize};
  std::vector<PageVersion> versions;
};

// The pages in use of which the archive has no record. Those that were only allocated are no loss,
// and only the nodes that point to them can tell the two apart.
class UnrecordedPages {
 public:
  explicit UnrecordedPages(RefFinder find_refs) : find_refs_(find_refs) {}

  void add(PageId page) { pages_.insert({page, 1}); }

  // After the last add(), for each node.
  void check(const Node& node) {
    if (pages_.page_count() == 0) return;
    if (const PageId foster = node.fences().foster.page) note_written(foster);
    for (size_t slot = 0; slot < node.count(); ++slot) {
      if (node.level() > 0) {
        note_written(node.child(slot).page);
      } else if (node.tree() == TreeId::kFiles && find_refs_ != nullptr) {
        check_record(node.key(slot), node.value(slot));
      }
    }
  }

  uint64_t lost() const { return lost_; }

 private:
  void check_record(KeyView key, ByteView value) try {
    for (const DataRef& ref : find_refs_(key, value)) {
      if (ref.lsn) note_written(ref.page);
    }
  } catch (const Error&) {
    return;  // A record that makes no sense is for fsck to report.
  }

  void note_written(PageId page) {
    if (!pages_.contains(page)) return;
    pages_.erase({page, 1});
    ++lost_;
  }

  const RefFinder find_refs_;
  RangeSet pages_;
  uint64_t lost_ = 0;
};

// The first pass.
class DataWriter final : private restore::PageSink {
 public:
  DataWriter(VolumeParts& source, const Members& target, uint64_t seed, RestoreObserver& observer)
      : source_(source),
        device_(*target.data),
        seed_(seed),
        observer_(observer),
        list_(target.archive->create()) {}

  void run(UnrecordedPages& unrecorded) {
    const uint64_t limit = source_.store.space().high_water();
    const restore::SegmentBuilder builder(source_.rebuilder, source_.table, source_.archive);
    for (uint64_t first = 0; first < limit; first += kScanPages) {
      const PageRange range{PageId(first), std::min(kScanPages, limit - first)};
      const restore::Shortfall shortfall =
          builder.build(range, restore::pages_in_use(source_.store.space(), range), *this);
      if (shortfall.failure) throw Error(*shortfall.failure);
      lost_ += shortfall.damaged.size();  // Nothing else on the device can pass for them.
      for (const PageId page : shortfall.unrecorded) unrecorded.add(page);
    }
    write();
    device_.flush();
    observer_.data_restored(written_ * kPageSize);
    list_->publish(kListName);
  }

  uint64_t lost() const { return lost_; }
  const std::vector<wal::PageState>& roots() const { return roots_; }

 private:
  MutableBytes next_page() override { return batch_.next_page(); }

  void add(const PageVersion& built) override {
    const MutableBytes page = batch_.next_page();
    PageVersion version = built;
    if (version.kind == PageKind::kTree) {
      anchor_children(MutableNode(page));
      MutableNode(page).seal(seed_);
      version.checksum = checksum(page);
      if (version.page == Descent::root_of(Node(page).tree())) {
        roots_.push_back(
            {version.page, version.lsn, version.lsn, PageKind::kTree, wal::Stage::kUnanchored});
      }
    }
    batch_.versions.push_back(version);
    if (batch_.versions.size() == kBatchPages) write();
  }

  // The new page table lists only the roots, so every bound must be exact (rule D5). The node keeps
  // its LSN, as the new volume knows no other version of it.
  void anchor_children(MutableNode node) const {
    if (const ChildRef foster = node.fences().foster; foster.page) {
      node.set_foster_bound(anchored(foster).bound);
    }
    for (size_t slot = 0; node.level() > 0 && slot < node.count(); ++slot) {
      node.patch(slot, 0, anchored(node.child(slot)).encode());
    }
  }

  ChildRef anchored(ChildRef ref) const {
    try {
      const PageChain chain = source_.archive.require()->chain(ref.page, Lsn::max());
      if (!chain.empty()) ref.bound = std::max(ref.bound, chain.back().view().lsn);
    } catch (const Error& error) {
      if (!error.is_damage()) throw;  // or else the child counts as lost in its turn
    }
    return ref;
  }

  void write() {
    device_.write(batch_.ops<WriteOp>(), Durability::kCached);
    Bytes entries;
    for (const PageVersion& version : batch_.versions) {
      Encoder(entries)
          .u64(version.page.value())
          .u8(static_cast<uint8_t>(version.kind))
          .u64(version.lsn.value())
          .u64(version.checksum);
    }
    list_->append(entries);
    written_ += batch_.versions.size();
    batch_.versions.clear();
    const SpaceUsage usage = source_.store.usage();
    observer_.progress(Phase::kData, written_ * kPageSize,
                       std::max(written_, usage.total_pages - usage.free_pages) * kPageSize);
  }

  VolumeParts& source_;
  Device& device_;
  const uint64_t seed_;
  RestoreObserver& observer_;
  const std::unique_ptr<FileDraft> list_;
  PageBatch batch_;
  std::vector<wal::PageState> roots_;
  uint64_t written_ = 0;
  uint64_t lost_ = 0;
};

// The second pass.
void seed_archive(const Members& target, archive::BaseWriter& base, UnrecordedPages& unrecorded,
                  RestoreObserver& observer) {
  const auto list = target.archive->open(kListName);
  const uint64_t total = list->size() / kListEntrySize;
  PageBatch batch;
  for (uint64_t done = 0; done < total; done += batch.versions.size()) {
    observer.progress(Phase::kArchive, done * kPageSize, total * kPageSize);
    Bytes entries(std::min<uint64_t>(kBatchPages, total - done) * kListEntrySize);
    list->read(done * kListEntrySize, entries);
    batch.versions.clear();
    for (Decoder in(entries, "list of restored pages"); !in.done();) {
      batch.versions.push_back(
          {PageId(in.u64()), static_cast<PageKind>(in.u8()), Lsn(in.u64()), in.u64()});
    }
    target.data->read(batch.ops<ReadOp>());
    for (size_t i = 0; i < batch.versions.size(); ++i) {
      if (checksum(batch.buffer.page(i)) != batch.versions[i].checksum) {
        fail(EIO, "{} does not give page {} back as it was written", target.data->path(),
             batch.versions[i].page);
      }
      base.add(batch.versions[i], batch.buffer.page(i));
      if (batch.versions[i].kind == PageKind::kTree) unrecorded.check(Node(batch.buffer.page(i)));
    }
  }
  target.archive->remove(kListName);
  while (base.finish_step())
    observer.progress(Phase::kArchive, total * kPageSize, total * kPageSize);
  target.archive->recover();
}

}  // namespace

OfflineRestore::OfflineRestore(std::shared_ptr<archive::Snapshot> snapshot,
                               const archive::Point& point, const Runtime& runtime,
                               RefFinder find_refs)
    : point_(point),
      find_refs_(find_refs),
      source_(std::make_unique<VolumeParts>(
          members_as_of(std::move(snapshot), point),
          VolumeOptions{.cache_bytes = kMinCacheBytes, .read_only = true, .as_of = point},
          runtime)) {
  source_->store.space().load();
}

OfflineRestore::~OfflineRestore() = default;

uint64_t OfflineRestore::least_data_bytes() const {
  return source_->store.space().high_water() * kPageSize;
}

uint64_t OfflineRestore::run(const Members& target, const Superblock& volume,
                             RestoreObserver& observer) {
  if (volume.data_pages * kPageSize < least_data_bytes()) {
    fail(EINVAL, "{} is too small: it holds {} bytes, and the volume needs {}", target.data->path(),
         volume.data_pages * kPageSize, least_data_bytes());
  }
  DataWriter data(*source_, target, volume.volume.seed(), observer);
  UnrecordedPages unrecorded(find_refs_);
  data.run(unrecorded);
  archive::BaseWriter base(*target.archive, wal::superblock_for(volume, Role::kArchive), point_);
  seed_archive(target, base, unrecorded, observer);
  finish_format(target, volume,
                {.begin = {point_.lsn}, .archived = point_.lsn, .pages = data.roots()});
  return data.lost() + unrecorded.lost();
}

}  // namespace fosterfs
