// `fosterfs inspect page`.
#include <algorithm>

#include "src/io/file_device.h"
#include "tools/cli/exit_status.h"
#include "tools/inspect/describe.h"
#include "tools/inspect/inspect.h"
#include "tools/inspect/ring_reader.h"
#include "tools/inspect/source.h"

namespace fosterfs {
namespace {

constexpr size_t kShownBytes = 64;

// All records of one page that the archive and the log hold.
class PageHistory {
 public:
  explicit PageHistory(PageId page) : page_(page) {}

  // Returns the archive's end.
  Lsn read_archive_at(const std::string& path) {
    const auto store = read_archive(path);
    const archive::Archive archive(*store, archive::Access::kReadOnly);
    volume_ = archive.volume();
    for (PageChain chain = archive.chain(page_, Lsn::max()); !chain.empty();) {
      for (const OwnedRecord& record : chain) note(record.view(), "archive");
      const Lsn image = chain.front().view().lsn;
      if (newest_.empty()) newest_ = std::move(chain);
      chain = archive.chain(page_, Lsn(image.value() - 1));
    }
    return archive.end();
  }

  void read_log(const FoundLog& log, Lsn from) {
    volume_ = log.superblock;
    RingReader(log.path, log.superblock).scan(from, [&](const wal::Block&, const Record& record) {
      if (record.is_tombstone() || record.page != page_) return true;
      note(record, "log");
      if (record.is_image()) newest_.clear();
      if (record.is_image() || !newest_.empty()) newest_.emplace_back(record);
      return true;
    });
  }

  const Superblock& volume() const { return volume_; }

  // None if no image is held.
  std::optional<PageVersion> build_newest(MutableBytes into) const {
    if (newest_.empty()) return std::nullopt;
    std::vector<Record> records(newest_.size());
    std::ranges::transform(newest_, records.begin(), &OwnedRecord::view);
    return replay_chain(records, into);
  }

  void show(Listing& out) {
    std::ranges::sort(entries_, {}, &Entry::lsn);
    out.table("history", {{"lsn", kLsnWidth}, {"type", kTypeWidth}, {"bytes"}, {"held_in"}});
    for (const Entry& entry : entries_) {
      out.row({entry.lsn.value(), type_name(entry.type), entry.bytes, entry.holder});
    }
  }

 private:
  struct Entry {
    Lsn lsn;
    RecordType type;
    uint64_t bytes;
    const char* holder;
  };

  void note(const Record& record, const char* holder) {
    entries_.push_back({record.lsn, record.type, record.payload.size(), holder});
  }

  const PageId page_;
  Superblock volume_;
  std::vector<Entry> entries_;
  PageChain newest_;
};

// How the device's copy, which it reads `into`, compares with the newest version.
std::string compare_with_device(const std::string& path, const PageVersion& version,
                                ByteView newest, const Superblock& volume, MutableBytes into) try {
  if (path.empty()) return "no device";
  open_device(path, {.read_only = true, .lock = false})
      ->read_at(version.page.value() * kPageSize, into);
  if (!version.lsn) return "unchecked";
  if (version.kind == PageKind::kData) {
    return std::ranges::equal(newest, into) ? "current" : "different";
  }
  if (!Node(into).is_sound_copy_of(version.page, volume.volume.seed())) return "different";
  return Node(into).lsn() == version.lsn ? "current" : fmt::format("at LSN {}", Node(into).lsn());
} catch (const Error& error) {
  return fmt::format("unreadable: {}", error.what());
}

void show_node(const Node& node, Listing& out) {
  const Fences fences = node.fences();
  out.field("kind", "tree");
  out.field("lsn", node.lsn().value());
  out.field("tree", tree_name(node.tree()));
  out.field("level", uint64_t{node.level()});
  out.field("low_fence", describe_key(node.tree(), fences.low));
  out.field("high_fence", describe_key(node.tree(), fences.high));
  out.field("foster_child", value_of(fences.foster.page));
  out.field("free_bytes", uint64_t{node.free_bytes()});
  out.table("entries", {{"bytes"}, {"child", kPageWidth}, {"bound", kLsnWidth}, {"key"}});
  for (size_t slot = 0; slot < node.count(); ++slot) {
    const ChildRef child = node.level() > 0 ? node.child(slot) : ChildRef();
    out.row({uint64_t{node.value(slot).size()}, value_of(child.page), value_of(child.bound),
             describe_key(node.tree(), node.key(slot))});
  }
}

void show_data(const PageVersion& version, ByteView bytes, Listing& out) {
  out.field("kind", "data");
  out.field("lsn", version.lsn.value());
  out.field("checksum", describe_checksum(version.checksum));
  const std::string start(as_text(bytes.first(kShownBytes)));
  out.field("starts_with", start.substr(0, start.find_last_not_of('\0') + 1));
}

}  // namespace

int inspect_page(const InspectArguments& arguments, Listing& out, EventSink& /*events*/) {
  const Source source = Source::find(arguments.source);
  const PageId page(arguments.page.value_or(0));
  PageHistory history(page);
  std::string device;
  if (source.member.empty()) {
    history.read_archive_at(source.archive);
  } else {
    const FoundLog log = locate_log({source.member});
    const FoundMembers found = locate_members({source.member}, log);
    history.read_log(log, found.archive.empty() ? Lsn() : history.read_archive_at(found.archive));
    device = found.data;
  }
  const Superblock& volume = history.volume();
  if (page.value() >= volume.data_pages) {
    fail(ERANGE, "there is no page {}: the volume has {}", page, volume.data_pages);
  }

  PageBytes newest{};
  const PageVersion version = history.build_newest(newest).value_or(PageVersion{page});
  const AlignedBuffer stored(kPageSize);
  zero_bytes(stored.bytes());
  out.field("page", page.value());
  out.field("on_device", compare_with_device(device, version, newest, volume, stored.bytes()));
  if (version.lsn) {
    version.kind == PageKind::kTree ? show_node(Node(newest), out)
                                    : show_data(version, newest, out);
  } else if (Node(stored.bytes()).is_sound_copy_of(page, volume.volume.seed())) {
    show_node(Node(stored.bytes()), out);
  } else {
    out.field("kind", page.value() < kSuperblockArea / kPageSize ? "superblock" : "unknown");
  }
  history.show(out);
  return kExitDone;
}

}  // namespace fosterfs
